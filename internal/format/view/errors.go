package view

import (
	"errors"
	"fmt"
)

// ErrUnknown means that the directory has no view by a name.
var ErrUnknown = errors.New("no such view")

// A PublicZoneError means that a view's clients get a name from a public zone, and not from one of its own.
type PublicZoneError struct {
	View   Name
	Origin string
	// Kind is the error that it wraps.
	Kind error
}

func (e *PublicZoneError) Error() string {
	return fmt.Sprintf("%v: view %s has no zone %s of its own, so its clients get the public one: "+
		"to give it one, apply a file or set a record with --view %[2]s", e.Kind, e.View, e.Origin)
}

func (e *PublicZoneError) Unwrap() error { return e.Kind }

// NotZone returns the error for a plain keyspace's name in a view.
func NotZone(name string) error {
	return fmt.Errorf("%.64q is not a zone, and a view holds nothing else: "+
		"leave out the view, or end a zone's name with a dot", name)
}
