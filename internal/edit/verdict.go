package edit

import (
	"errors"
	"fmt"
	"slices"

	"golang.org/x/crypto/cryptobyte"

	"github.com/loko-dns/loko/internal/edit/author"
	"github.com/loko-dns/loko/keyspace"
)

const (
	verdictPurpose = "verdict"
	maxReason      = 1000
)

// causes numbers, from 1, the reasons for which an edit fails. New ones go at the end.
var causes = []error{
	ErrInvalid, ErrPrecondition, ErrNotGranted, ErrExpired, ErrMisdirected, ErrTooMany, keyspace.ErrForged,
}

// A Verdict is what a signer made of an edit.
type Verdict struct {
	Edit keyspace.Hash
	// Err is nil if the edit was applied.
	Err error
	// Changed is false if that changed nothing.
	Changed bool
	// Repeated says that the edit had been judged before, and this is the verdict it got then.
	Repeated bool
	// Version is the keyspace's first with the edit, or the one that refused it.
	Version uint64
	// Serial is the zone's once the verdict was given.
	Serial uint32
}

// A failure is an error that has crossed the wire.
type failure struct {
	cause  error
	reason string
}

func (f failure) Error() string { return f.reason }
func (f failure) Unwrap() error { return f.cause }

// Marshal returns the encoding that [ParseVerdict] reads. An error with no other cause
// becomes [ErrInvalid].
func (v Verdict) Marshal() []byte {
	var cause int
	var reason string
	if v.Err != nil {
		cause = 1 + max(0, slices.IndexFunc(causes, func(cause error) bool { return errors.Is(v.Err, cause) }))
		reason = author.Printable(v.Err.Error(), maxReason)
	}
	var b cryptobyte.Builder
	b.AddBytes([]byte{format, uint8(cause), flag(v.Changed), flag(v.Repeated)})
	b.AddBytes(v.Edit[:])
	b.AddUint64(v.Version)
	b.AddUint32(v.Serial)
	b.AddBytes([]byte(reason))
	return b.BytesOrPanic() // it has no lengths to overflow
}

// ParseVerdict reads a verdict that needs no signature, since the keyspace holds it.
func ParseVerdict(encoded []byte) (v Verdict, _ error) {
	var version, cause uint8
	s := cryptobyte.String(encoded)
	whole := s.ReadUint8(&version) && s.ReadUint8(&cause) && readFlag(&s, &v.Changed) && readFlag(&s, &v.Repeated)
	whole = whole && s.CopyBytes(v.Edit[:]) && s.ReadUint64(&v.Version) && s.ReadUint32(&v.Serial)
	if !whole || version != format {
		return Verdict{}, fmt.Errorf("%w: not a verdict of format %d", keyspace.ErrMalformed, format)
	}
	if cause > 0 {
		f := failure{ErrInvalid, author.Printable(string(s), maxReason)}
		if int(cause) <= len(causes) {
			f.cause = causes[cause-1]
		}
		v.Err = f
	}
	return v, nil
}

// Sign returns the verdict under a working key's signature.
func (v Verdict) Sign(key keyspace.SigningKey) []byte {
	var b cryptobyte.Builder
	encoded := v.Marshal()
	addField(&b, encoded)
	b.AddBytes(key.Attest(verdictPurpose, encoded))
	return b.BytesOrPanic() // the reason is short
}

// CheckVerdict returns a signed verdict, if it is about one edit and a current
// working key of the keyspace signed it.
func CheckVerdict(s *keyspace.State, edit keyspace.Hash, signed []byte) (Verdict, error) {
	var encoded []byte
	rest := cryptobyte.String(signed)
	if !readField(&rest, &encoded) {
		return Verdict{}, fmt.Errorf("%w: the verdict is cut short", keyspace.ErrMalformed)
	}
	if err := s.CheckAttestation(verdictPurpose, encoded, rest); err != nil {
		return Verdict{}, err
	}
	v, err := ParseVerdict(encoded)
	if err == nil && v.Edit != edit {
		return Verdict{}, fmt.Errorf("%w: the verdict is about another edit", keyspace.ErrForged)
	}
	return v, err
}
