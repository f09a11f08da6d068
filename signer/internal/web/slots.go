package web

import (
	"context"
	"fmt"
	"sync"

	"golang.org/x/sync/semaphore"

	"github.com/loko-dns/loko/overlay"
)

const (
	// Requests that are in progress at a time for all editors, and for one.
	maxRequests       = 256
	maxEditorRequests = 128
	// Bodies over smallBody, or of unknown size, are taken so many at a time.
	smallBody            = 64 << 10
	maxLargeBodies       = 8
	maxEditorLargeBodies = 2
)

var errBusy = fmt.Errorf("%w: too many requests are in progress: try again shortly", overlay.ErrBusy)

// slots bounds the requests in progress, and leaves some to others whatever one editor does.
type slots struct {
	largeBodies *semaphore.Weighted

	mu       sync.Mutex
	requests int
	editors  map[string]*editorSlots // of those with a request
}

type editorSlots struct {
	requests    int
	largeBodies *semaphore.Weighted
}

func newSlots() *slots {
	return &slots{largeBodies: semaphore.NewWeighted(maxLargeBodies), editors: map[string]*editorSlots{}}
}

// take admits a request whose body has a size, which is negative if unknown. A large one may have to wait.
func (s *slots) take(ctx context.Context, editor string, size int64) (release func(), _ error) {
	own := s.enter(editor)
	if own == nil {
		return nil, errBusy
	}
	var held []*semaphore.Weighted
	release = func() {
		for _, bodies := range held {
			bodies.Release(1)
		}
		s.leave(editor)
	}
	if size >= 0 && size <= smallBody {
		return release, nil
	}
	for _, bodies := range []*semaphore.Weighted{own.largeBodies, s.largeBodies} {
		if bodies.Acquire(ctx, 1) != nil {
			release()
			return nil, errBusy
		}
		held = append(held, bodies)
	}
	return release, nil
}

func (s *slots) enter(editor string) *editorSlots {
	s.mu.Lock()
	defer s.mu.Unlock()
	own := s.editors[editor]
	if own == nil {
		own = &editorSlots{largeBodies: semaphore.NewWeighted(maxEditorLargeBodies)}
	}
	if s.requests == maxRequests || own.requests == maxEditorRequests {
		return nil
	}
	s.requests++
	own.requests++
	s.editors[editor] = own
	return own
}

func (s *slots) leave(editor string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	own := s.editors[editor]
	s.requests--
	own.requests--
	if own.requests == 0 {
		delete(s.editors, editor)
	}
}
