package overlay

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"time"
)

// A coder reads fields from in or, if that is nil, appends them to out. One
// description of a message thus serves both ways. Writing changes no field.
type coder struct {
	in  *bufio.Reader
	out []byte
	err error
}

func (c *coder) fail(err error) {
	if c.err == nil {
		c.err = err
	}
}

func (c *coder) uint(v *uint64) {
	if c.in == nil {
		c.out = binary.AppendUvarint(c.out, *v)
	} else if c.err == nil {
		*v, c.err = binary.ReadUvarint(c.in)
	}
}

// bounded codes v, and returns what was coded. More than limit reads as zero.
func (c *coder) bounded(v, limit uint64) uint64 {
	c.uint(&v)
	if v > limit {
		c.fail(fmt.Errorf("%d is past the limit of %d", v, limit))
	}
	if c.err != nil {
		return 0
	}
	return v
}

func (c *coder) bytes(b []byte) {
	if c.in == nil {
		c.out = append(c.out, b...)
	} else if c.err == nil {
		_, c.err = io.ReadFull(c.in, b)
	}
}

func (c *coder) byte(b *byte) {
	if c.in == nil {
		c.out = append(c.out, *b)
	} else if c.err == nil {
		*b, c.err = c.in.ReadByte()
	}
}

func (c *coder) bool(v *bool) {
	var bit uint64
	if *v {
		bit = 1
	}
	bit = c.bounded(bit, 1)
	if c.in != nil {
		*v = bit == 1
	}
}

func (c *coder) durations(all ...*time.Duration) {
	for _, d := range all {
		if v := c.bounded(uint64(*d), uint64(forever)); c.in != nil {
			*d = time.Duration(v)
		}
	}
}

func (c *coder) stamp(s *Stamp) {
	c.uint(&s.Term)
	c.uint(&s.Count)
}

// id takes one byte for the zero ID, which many messages carry.
func (c *coder) id(id *ID) {
	present := *id != ID{}
	c.bool(&present)
	if present {
		c.bytes(id[:])
	}
}

// blob codes a length and so many bytes.
func (c *coder) blob(b *[]byte, limit uint64) {
	length := c.bounded(uint64(len(*b)), limit)
	if c.in != nil && length > 0 {
		*b = make([]byte, length)
	}
	c.bytes((*b)[:length])
}

func (c *coder) text(s *string, limit uint64) {
	b := []byte(*s)
	c.blob(&b, limit)
	if c.in != nil {
		*s = string(b)
	}
}

func (c *coder) region(name *string) { c.text(name, maxRegion) }

func (c *coder) version(v *Version) {
	c.uint(&v.Number)
	if v.Number > 0 {
		c.bytes(v.History[:])
	}
}

func (c *coder) route(links *[]Link) {
	codeList(c, links, maxDepth, func(l *Link) { c.uint((*uint64)(l)) })
}

// codeList grows a list as its elements arrive, never by its claimed length.
func codeList[T any](c *coder, list *[]T, limit uint64, element func(*T)) {
	count := c.bounded(uint64(len(*list)), limit)
	for i := 0; uint64(i) < count && c.err == nil; i++ {
		if c.in != nil {
			*list = append(*list, *new(T))
		}
		element(&(*list)[i])
	}
}

// outcomes numbers the results of a submission. The number past the last is a
// Refusal.
var outcomes = []error{nil, ErrUnavailable, ErrBusy, ErrUnknown, ErrStorage, ErrApplied}

// A remoteError is one of the outcomes, in the words of the proxy that met it.
type remoteError struct {
	outcome error
	text    string
}

func (e *remoteError) Error() string { return e.text }
func (e *remoteError) Unwrap() error { return e.outcome }

func (c *coder) error(err *error) {
	var code uint64
	var text []byte
	kind := slices.IndexFunc(outcomes, func(o error) bool { return errors.Is(*err, o) })
	if kind < 0 {
		kind = len(outcomes)
		code = uint64(asRefusal(*err).Code)
	}
	kind = int(c.bounded(uint64(kind), uint64(len(outcomes))))
	if kind == 0 {
		return
	}
	if *err != nil {
		text = []byte((*err).Error())
		text = text[:min(len(text), maxReason)]
	}
	code = c.bounded(code, math.MaxUint8)
	length := c.bounded(uint64(len(text)), maxReason)
	if c.in == nil {
		c.bytes(text)
		return
	}
	text = make([]byte, length)
	c.bytes(text)
	if kind < len(outcomes) {
		*err = &remoteError{outcomes[kind], string(text)}
	} else {
		*err = &Refusal{uint8(code), string(text)}
	}
}
