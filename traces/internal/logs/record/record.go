// Package record is what the reader of each log format yields.
package record

import "github.com/loko-dns/loko/traces/internal/event"

// A Role says how a record bears on the queries that clients asked.
type Role uint8

// One query may leave several records. The roles up to Response are in order of
// directness, and a log is read by the most direct role that it holds.
const (
	Received  Role = iota // a query that reached the server
	Sent                  // a query that the server or a tool sent on
	OtherPort             // a query captured on a port other than 53
	Response              // a response, which repeats its question

	Unrelated // in the log's format, but no query
	Foreign   // not in the log's format
	Header    // a header or a comment
)

// HasQuery reports whether records in this role hold a query.
func (r Role) HasQuery() bool { return r <= Response }

// A Record is a line, a packet or a frame.
type Record struct {
	event.Event // without At
	Role        Role
	// Time is in nanoseconds since 1970, if Timed.
	Time  int64
	Timed bool
	// Number is the record's place in its file, from 1.
	Number int64
	// Text is the line, or says what the packet is.
	Text string
}

// A Reader yields the records of one file.
type Reader interface {
	// Read overwrites r with the next record. After the last it returns io.EOF,
	// or io.ErrUnexpectedEOF if the file is cut short.
	Read(r *Record) error
}
