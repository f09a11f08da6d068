// Package space tells whether a data folder takes writes.
package space

import (
	"fmt"
	"sync/atomic"
	"time"
)

const (
	// minFree is less than any but the smallest change needs.
	minFree = 64 << 10
	// A write that failed is tried again several times within failureLife.
	failureLife = 15 * time.Second
)

// A Monitor watches one folder. It is safe for concurrent use.
type Monitor struct {
	Folder string

	last atomic.Pointer[failure] // nil if the last write succeeded
}

type failure struct {
	err error
	at  time.Time
}

// Note records how a write ended, and returns err. A quota shows in no other way.
func (m *Monitor) Note(err error) error {
	if err == nil {
		m.last.Store(nil)
	} else {
		m.last.Store(&failure{err, time.Now()})
	}
	return err
}

// Err says why the folder takes no writes, and what to do, if there is a reason.
func (m *Monitor) Err() error {
	const remedy = "free some space; queries are still answered, and no restart is needed"
	if isFull(m.Folder) {
		return fmt.Errorf("the disk of %s is full: %s", m.Folder, remedy)
	}
	if f := m.last.Load(); f != nil && time.Since(f.at) < failureLife {
		return fmt.Errorf("the disk of %s is full or failing (%w): check it, and %s", m.Folder, f.err, remedy)
	}
	return nil
}
