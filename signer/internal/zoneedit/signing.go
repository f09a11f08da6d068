package zoneedit

import (
	"errors"
	"fmt"
	"slices"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/dnssec"
)

// This file decides what an edit has to do with the zone's DNSSEC keys.

// ErrTakenOver means that a primary's zone is refused, as its keys were imported here.
var ErrTakenOver = errors.New("the zone has been taken over")

// A SigningMode says what the owner's DNSSEC signing has to do with an edit.
type SigningMode int

// An edit finds signing off, turns it on, or finds it on.
const (
	SigningOff SigningMode = iota // the zone is unsigned or presigned
	SigningStarts
	SigningOn
)

// userEdits finds how the zone is signed. If that is by its owner, it leaves out
// of the edits all that signing makes.
func (z Edit) userEdits(hasSignatures bool) (f Finished, err error) {
	if hasSignatures { // so that an unsigned zone need not read the note
		if note, err := dnssec.Note(z.Tree); err != nil {
			return f, err
		} else if note != nil {
			f.Signing = SigningOn
		}
	}
	switch {
	case z.Start == nil && f.Signing == SigningOff:
		return z.keepSignatures(hasSignatures)
	case f.Signing == SigningOff:
		f, err = z.startSigning(hasSignatures)
	case z.Start != nil || z.Followed:
		err = z.checkState()
	}
	if err != nil {
		return f, err
	}
	var refused []keyspace.Edit
	if f.Edits, refused, err = dnssec.UserEdits(z.Origin, z.Tree, z.Edits); err != nil {
		return f, err
	}
	if !z.Whole && len(refused) > 0 {
		return f, fmt.Errorf("the %s records of %s belong to its DNSSEC signing, "+
			"and cannot be edited while that is on", rrset.Type(dnssec.TypeOf(refused[0].Key)), z.Origin)
	}
	for _, e := range refused {
		rrtype := dnssec.TypeOf(e.Key)
		stored, _, _ := z.Tree.Get(e.Key) // read once already, to make the edit
		given := !e.Delete && (rrtype == dns.TypeDNSKEY || rrtype == dns.TypeZONEMD)
		if given && !slices.Equal(dnssec.Unsigned(e.Key, e.Value), dnssec.Unsigned(e.Key, stored)) {
			f.Warnings = append(f.Warnings, fmt.Sprintf("the given %s records of %s are left out, "+
				"as the zone is signed here with its own keys", rrset.Type(rrtype), z.Origin))
		}
	}
	return f, nil
}

// keepSignatures notices a file that is signed with none of the keys that its zone has.
func (z Edit) keepSignatures(hasSignatures bool) (Finished, error) {
	f := Finished{Edits: z.Edits}
	given, edited := z.edited(dns.TypeDNSKEY)
	if !hasSignatures || !edited || given.Delete {
		return f, nil
	}
	stored, exists, err := z.Tree.Get(given.Key)
	if !exists {
		return f, err
	}
	before, _ := rrset.Parse(dns.TypeDNSKEY, stored)
	after, _ := rrset.Parse(dns.TypeDNSKEY, given.Value)
	for old := range before.Records.All() {
		for key := range after.Records.All() {
			if slices.Equal(key, old) {
				return f, nil
			}
		}
	}
	return z.replaceKeys(f), nil
}

func (z Edit) startSigning(hasSignatures bool) (Finished, error) {
	f := Finished{Signing: SigningStarts}
	given, _ := z.edited(dns.TypeSOA)
	if soa, _ := ParseSOA(given.Value); !soa.Signed && !hasSignatures {
		return f, nil
	}
	if z.Followed { // there is nobody to ask
		return f, fmt.Errorf("%w: to sign %s here would replace the keys that it is signed with: follow it as it comes, "+
			"and then keep its keys with `loko dnssec import` or replace them with `loko dnssec on`",
			ErrPresigned, z.Origin)
	}
	return z.replaceKeys(f), nil
}

func (z Edit) replaceKeys(f Finished) Finished {
	f.ReplacesKeys = true
	f.Warnings = append(f.Warnings, fmt.Sprintf("zone %s gets new keys in place of those that it was signed "+
		"with: validating resolvers will reject it while its parent has only the old DS record", z.Origin))
	return f
}

// edited returns the edit of an RRset at the apex, if there is one.
func (z Edit) edited(rrtype uint16) (keyspace.Edit, bool) {
	key, _ := rrset.Key(z.Origin, rrtype) // the SOA has been read by that origin
	if at, ok := dnssec.FindEdit(z.Edits, key); ok {
		return z.Edits[at], true
	}
	return keyspace.Edit{}, false
}

// checkState refuses what does not fit a zone that is signed here.
func (z Edit) checkState() error {
	state, err := dnssec.ReadState(z.Tree)
	switch {
	case err != nil:
		return err
	case z.Start == nil && state.Imported:
		return fmt.Errorf("%w: the keys of %s were imported, so its primary's changes would undo those made here: "+
			"stop following it, or to go on, have the signer sign what it follows", ErrTakenOver, z.Origin)
	case z.Start != nil && *z.Start != DefaultAlgorithm && uint8(*z.Start) != state.Algorithm:
		return fmt.Errorf("zone %s is signed with %s: leave the algorithm out, or change to %s with `loko dnssec rollover`",
			z.Origin, Algorithm(state.Algorithm), *z.Start)
	}
	return nil
}
