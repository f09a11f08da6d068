// Package view is how a directory holds views: whom each is for, and which keyspace serves
// each of its zones. The entries are of classes that proxies without views pass over.
//
// The zero [Name] stands for the public zones, so one piece of code works in a view and outside.
package view

import (
	"fmt"
	"regexp"
	"strings"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/keyspace"
)

// A Name is that of a view, or [Public].
type Name string

// Public stands for the zones that are in no view.
const Public Name = ""

var namePattern = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_-]{0,47}$`)

// Check says why no view can have the name.
func (n Name) Check() error {
	if !namePattern.MatchString(string(n)) {
		return fmt.Errorf("%.64q cannot name a view: "+
			"use up to 48 letters, digits, hyphens and underscores, starting with a letter or digit", string(n))
	}
	return nil
}

// Qualify returns the name by which a zone of the view is admitted, such as "example.com.@lan".
// An origin ends in a dot, so no public zone has such a name.
func (n Name) Qualify(origin string) string {
	if n == Public {
		return origin
	}
	return origin + "@" + string(n)
}

// Split undoes [Name.Qualify]. Any other name comes back whole, as public.
func Split(qualified string) (origin string, in Name) {
	at := strings.LastIndexByte(qualified, '@')
	if at < 0 {
		return qualified, Public
	}
	origin, in = qualified[:at], Name(qualified[at+1:])
	if !dns.IsFqdn(origin) || in.Check() != nil {
		return qualified, Public
	}
	return origin, in
}

// Of returns the view for whose zone a keyspace is admitted. The directory must hold the admission.
func Of(d keyspace.Directory, id keyspace.ID) Name {
	admission, _, _ := d.Admission(id)
	_, in := Split(admission.Name)
	return in
}
