package rdata

import (
	"fmt"
	"strconv"
)

// A decoder goes over wire-format data.
type decoder struct {
	data []byte
	at   int

	fault  error // the first
	broken bool  // the fields cannot even be told apart

	printing bool
	words    []string
	generic  bool // the words are not to be used

	message  []byte // that data ends, if its names may be compressed
	expanded []byte // data[:copied], with its names in full
	copied   int
}

func (d *decoder) run(l *layout) {
	for _, f := range l.fields {
		if !d.broken {
			f.decode(d)
		}
	}
	if d.more() {
		d.stop("there are %d, and its fields end after %d", len(d.data), d.at)
	}
}

// refuse notes a fault that does not keep the rest from being read.
func (d *decoder) refuse(format string, args ...any) {
	if d.fault == nil {
		d.fault = fmt.Errorf(format, args...)
	}
}

func (d *decoder) stop(format string, args ...any) {
	d.refuse(format, args...)
	d.broken = true
}

func (d *decoder) more() bool { return !d.broken && d.at < len(d.data) }

// take returns the next n bytes. If there are too few it stops, and returns zeros.
func (d *decoder) take(n int) []byte {
	switch {
	case d.at+n <= len(d.data):
		d.at += n
		return d.data[d.at-n : d.at]
	case len(d.data) == 0:
		d.stop("there are none")
	default:
		d.stop("they are cut short after %d", len(d.data))
	}
	return make([]byte, n)
}

func (d *decoder) rest() []byte { return d.take(len(d.data) - d.at) }

// nonEmptyRest is rest for a field that takes at least a byte.
func (d *decoder) nonEmptyRest() []byte { return d.take(max(1, len(d.data)-d.at)) }

func (d *decoder) number(size int) (n uint64) {
	for _, b := range d.take(size) {
		n = n<<8 | uint64(b)
	}
	return n
}

// counted returns the bytes that follow a byte with their length.
func (d *decoder) counted() []byte { return d.take(int(d.number(1))) }

func (d *decoder) print(words ...string) {
	if d.printing {
		d.words = append(d.words, words...)
	}
}

func (d *decoder) printNumber(n uint64) {
	if d.printing {
		d.print(strconv.FormatUint(n, 10))
	}
}

// printAs spells some bytes only if that is wanted.
func (d *decoder) printAs(spell func([]byte) string, b []byte) {
	if d.printing && !d.broken {
		d.print(spell(b))
	}
}
