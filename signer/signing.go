package signer

import (
	"errors"
	"fmt"
	"slices"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/dnssec"
)

// maxRereads bounds how often one edit asks for more of the tree. Once is
// enough, unless others change the zone's cuts meanwhile.
const maxRereads = 8

// A readMoreError asks for further spans to be read: see [rereading].
type readMoreError struct {
	error
	spans []keyspace.Span
}

func (e *readMoreError) Unwrap() error { return e.error }

// rereading makes an attempt that reads spans run again, with more of them, when
// it asks for that.
func rereading(spans *[]keyspace.Span, attempt func() (Result, error)) func() (Result, error) {
	first := *spans
	return func() (Result, error) {
		for rereads := 0; ; rereads++ {
			result, err := attempt()
			more, ok := errors.AsType[*readMoreError](err)
			if !ok || rereads == maxRereads {
				return result, err
			}
			*spans = slices.Concat(first, more.spans)
		}
	}
}

func (z zoneEdit) needsMore(cause error) error {
	if z.start != nil {
		return &readMoreError{cause, dnssec.WholeSpans()}
	}
	spans, err := dnssec.Spans(z.origin, z.tree, z.edits)
	if err != nil {
		return err
	}
	return &readMoreError{cause, spans}
}

// signing says what the owner's DNSSEC signing has to do with an edit.
type signing int

const (
	signingOff signing = iota // the zone is unsigned or presigned
	signingStarts
	signingOn
)

// userEdits finds how the zone is signed. If that is by its owner, it leaves out
// of the edits all that signing makes.
func (z zoneEdit) userEdits(hasSignatures bool) (f finishedEdit, err error) {
	if hasSignatures { // so that an unsigned zone need not read the note
		if note, err := dnssec.Note(z.tree); err != nil {
			return f, err
		} else if note != nil {
			f.signing = signingOn
		}
	}
	switch {
	case z.start == nil && f.signing == signingOff:
		return finishedEdit{edits: z.edits}, nil
	case z.start == nil:
	case f.signing == signingOff:
		f.signing = signingStarts
		if hasSignatures {
			f.warnings = append(f.warnings, fmt.Sprintf("zone %s gets new keys in place of those that it was signed with: validating resolvers will reject it while its parent has only the old DS record", z.origin))
		}
	default:
		if err := z.checkAlgorithm(); err != nil {
			return f, err
		}
	}
	var refused []keyspace.Edit
	if f.edits, refused, err = dnssec.UserEdits(z.origin, z.tree, z.edits); err != nil {
		return f, err
	}
	if !z.whole && len(refused) > 0 {
		return f, fmt.Errorf("the %s records of %s belong to its DNSSEC signing, and cannot be edited while that is on", dns.Type(typeOf(refused[0].Key)), z.origin)
	}
	for _, e := range refused {
		rrtype := typeOf(e.Key)
		stored, _, _ := z.tree.Get(e.Key) // read once already, to make the edit
		if (rrtype == dns.TypeDNSKEY || rrtype == dns.TypeZONEMD) && !e.Delete && !slices.Equal(dnssec.Unsigned(e.Key, e.Value), dnssec.Unsigned(e.Key, stored)) {
			f.warnings = append(f.warnings, fmt.Sprintf("the given %s records of %s are left out, as the zone is signed here with its own keys", dns.Type(rrtype), z.origin))
		}
	}
	return f, nil
}

func (z zoneEdit) checkAlgorithm() error {
	state, err := dnssec.ReadState(z.tree)
	if err != nil || *z.start == DefaultAlgorithm || uint8(*z.start) == state.Algorithm {
		return err
	}
	return fmt.Errorf("zone %s is signed with %s: to use %s, turn signing off and then on again", z.origin, Algorithm(state.Algorithm), *z.start)
}

// sign returns planned edits with their signatures.
func (s *Signer) sign(t target, z zoneEdit, f finishedEdit) ([]keyspace.Edit, error) {
	var zone *dnssec.Zone
	var err error
	if f.signing == signingStarts {
		zone, err = s.makeKeys(t, z, f.edits)
	} else {
		zone, err = s.openKeys(t, z.tree)
	}
	if err != nil {
		return nil, err
	}
	return zone.Sign(z.tree, f.edits, nil, s.now())
}

// makeKeys makes the first keys of a zone, whose edits include its SOA.
func (s *Signer) makeKeys(t target, z zoneEdit, edits []keyspace.Edit) (*dnssec.Zone, error) {
	algorithm := *z.start
	switch algorithm {
	case DefaultAlgorithm:
		algorithm = ECDSAP256
	case ECDSAP256, Ed25519:
	default:
		return nil, fmt.Errorf("cannot sign with %s: choose %s or %s", algorithm, ECDSAP256, Ed25519)
	}
	at := slices.IndexFunc(edits, func(e keyspace.Edit) bool { return e.Key[0] == rrset.ClassData && typeOf(e.Key) == dns.TypeSOA })
	soa, _ := rrset.Parse(dns.TypeSOA, edits[at].Value)
	secret, err := t.secretAfter(z.head)
	if err != nil {
		return nil, err
	}
	state, err := dnssec.NewState(uint8(algorithm), soa.TTL, secret, s.now().UTC())
	if err != nil {
		return nil, err
	}
	return dnssec.Open(t.name, state, secret)
}

// openKeys returns a signed zone's keys, which stay open while its state stands.
func (s *Signer) openKeys(t target, tree keyspace.Tree) (*dnssec.Zone, error) {
	note, err := dnssec.Note(tree)
	if err != nil {
		return nil, err
	}
	if last, ok := s.opened.Load(t.key.id); ok && last.(*dnssec.Zone).Is(note) {
		return last.(*dnssec.Zone), nil
	}
	state, err := dnssec.ReadState(tree)
	if err != nil {
		return nil, err
	}
	zone, err := t.open(state)
	if err == nil {
		s.opened.Store(t.key.id, zone)
	}
	return zone, err
}

// withoutSigning leaves out, of edits that go back to an earlier version, the
// keys and signatures that the zone had then or has now.
func withoutSigning(origin string, tree keyspace.Tree, edits []keyspace.Edit) ([]keyspace.Edit, error) {
	key, err := rrset.Key(origin, dns.TypeSOA)
	if err != nil {
		return nil, err
	}
	stored, _, err := tree.Get(key)
	if err != nil {
		return nil, err
	}
	now, _ := parseSOA(stored)
	var then soaRecord
	if at, edited := findEdit(edits, key); edited {
		then, _ = parseSOA(edits[at].Value)
	}
	if now.signed || then.signed {
		edits, _, err = dnssec.UserEdits(origin, tree, edits)
	}
	return edits, err
}
