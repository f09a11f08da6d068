// Package event is what log readers and workload generators give a replay.
package event

import (
	"iter"
	"time"
)

// A Kind is what a client did.
type Kind uint8

// A DNS query, or a read or a write of part of a file.
const (
	Query Kind = iota
	Read
	Write
)

// An Event is one request.
type Event struct {
	Kind Kind
	// At counts from the first event, and never goes back.
	At time.Duration
	// Client is the sender's address, or any other name for it. It may be empty.
	Client string
	// Region is empty unless the source knows where the client is.
	Region string
	// Name is a query's name, absolute and escaped as in a zone file, or else a
	// file's handle.
	Name string

	// Type, Class, EDNS and DNSSEC describe a query.
	Type, Class  uint16
	EDNS, DNSSEC bool

	// Offset and Size are the bytes of a file that are read or written.
	Offset, Size int64
}

// A Stream yields events in order of time. An error ends it.
type Stream = iter.Seq2[Event, error]
