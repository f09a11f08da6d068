package daemon

import (
	"context"
	"fmt"
)

// A port is a socket that follows the settings. C says where it listens, and its zero value is nowhere.
type port[C comparable, S socket] struct {
	what   string // for errors
	listen func(C) (S, error)
	tasks  taskSet[S]

	config C
	socket S // zero while the port is closed
}

type socket interface {
	comparable
	Close()
}

// A rebinding is a port's next socket, which is bound and not yet served.
type rebinding struct {
	// commit serves it. The old socket closes when its task ends.
	commit func(context.Context)
	abort  func()
}

// bind opens the socket for new settings, unless they are the same.
func (p *port[C, S]) bind(next C) (rebinding, error) {
	var nowhere C
	var closed S
	switch next {
	case p.config:
		return rebinding{commit: func(context.Context) {}, abort: func() {}}, nil
	case nowhere:
		return rebinding{commit: func(ctx context.Context) { p.serve(ctx, next, closed) }, abort: func() {}}, nil
	}
	s, err := p.listen(next)
	if err != nil && p.config != nowhere {
		return rebinding{}, fmt.Errorf("the signer cannot listen%s: %w: choose another address, "+
			"or restart if this one overlaps the present one", p.what, err)
	} else if err != nil {
		return rebinding{}, fmt.Errorf("the signer cannot listen%s: %w: choose another address", p.what, err)
	}
	return rebinding{commit: func(ctx context.Context) { p.serve(ctx, next, s) }, abort: s.Close}, nil
}

func (p *port[C, S]) serve(ctx context.Context, config C, s S) {
	var closed S
	p.config, p.socket = config, s
	p.tasks.keep(ctx, func(yield func(S) bool) {
		if s != closed {
			yield(s)
		}
	})
}
