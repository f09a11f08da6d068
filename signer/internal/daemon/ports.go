package daemon

import (
	"context"
	"fmt"
	"slices"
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
	var bound []S
	if next == p.config {
		return rebinding{func(context.Context) {}, func() {}}, nil
	}
	if next != nowhere {
		s, err := p.listen(next)
		if err != nil && p.config != nowhere {
			return rebinding{}, fmt.Errorf("the signer cannot listen%s: %w: choose another address, "+
				"or restart if this one overlaps the present one", p.what, err)
		} else if err != nil {
			return rebinding{}, fmt.Errorf("the signer cannot listen%s: %w: choose another address", p.what, err)
		}
		bound = append(bound, s)
	}
	commit := func(ctx context.Context) {
		var closed S
		p.config, p.socket = next, closed
		for _, s := range bound {
			p.socket = s
		}
		p.tasks.keep(ctx, slices.Values(bound))
	}
	abort := func() {
		for _, s := range bound {
			s.Close()
		}
	}
	return rebinding{commit, abort}, nil
}
