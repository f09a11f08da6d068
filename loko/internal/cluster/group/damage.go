package group

import (
	"errors"
	"fmt"
	"sync/atomic"
)

// ErrDamaged means that a member's log or snapshot is not what it wrote. The
// member can take part again after [Reset].
var ErrDamaged = errors.New("the root group's log is damaged")

func damaged(format string, args ...any) error {
	return fmt.Errorf("%w: %w", ErrDamaged, fmt.Errorf(format, args...))
}

// An alarm holds the first damage that a running member finds. From then on the
// member is silent, and writes nothing.
type alarm struct {
	silence func()
	damage  atomic.Pointer[error]
}

// raise sounds the alarm if err is damage, and returns err.
func (a *alarm) raise(err error) error {
	if errors.Is(err, ErrDamaged) {
		a.damage.CompareAndSwap(nil, &err)
		a.silence()
	}
	return err
}

func (a *alarm) err() error {
	if damage := a.damage.Load(); damage != nil {
		return *damage
	}
	return nil
}

// Damage returns what has silenced this member, or nil. It wraps [ErrDamaged].
func (g *Group) Damage() error { return g.alarm.err() }
