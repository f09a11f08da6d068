package daemon

import (
	"context"
	"iter"
)

// A taskSet runs one goroutine for each of some things, which may come and go.
type taskSet[T comparable] struct {
	run     func(context.Context, T)
	running map[T]task
}

type task struct {
	stop context.CancelFunc
	done chan struct{}
}

// keep leaves a task running for each thing that is wanted, and for no other. Those
// that go have ended before a new one starts, so no two work on one name.
func (s *taskSet[T]) keep(ctx context.Context, wanted iter.Seq[T]) {
	going := s.running
	s.running = make(map[T]task)
	var coming []T
	for thing := range wanted {
		if t, ok := going[thing]; ok {
			s.running[thing] = t
			delete(going, thing)
		} else {
			coming = append(coming, thing)
		}
	}
	for _, t := range going {
		t.stop()
	}
	for _, t := range going {
		<-t.done
	}
	for _, thing := range coming {
		life, stop := context.WithCancel(ctx)
		t := task{stop, make(chan struct{})}
		s.running[thing] = t
		go func() {
			defer close(t.done)
			s.run(life, thing)
		}()
	}
}

// wait returns once the context that the tasks were given has ended them.
func (s *taskSet[T]) wait() {
	for _, t := range s.running {
		<-t.done
	}
}
