// Package zoneedit adds to a change of records all that must follow from it: the
// next serial and, if the owner signs the zone, signatures. Every way of changing a
// zone's records passes through [Finisher.Finish].
package zoneedit

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/dnsdata/serial"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/aliasedit"
	"github.com/loko-dns/loko/signer/internal/dnssec"
	"github.com/loko-dns/loko/signer/internal/report"
)

// ErrPresigned means that an edit would break signatures made elsewhere.
var ErrPresigned = errors.New("the zone is presigned")

// An Edit is a wanted change to a zone's records or steering. Every such
// change passes through [Finisher.Finish], which adds what must follow from it.
type Edit struct {
	Origin string
	Tree   keyspace.Tree   // holds at least the SOA and what the edits touch
	Edits  []keyspace.Edit // each changes its RRset; in key order
	Whole  bool            // they come from a file, which brings its own signatures
	Start  *Algorithm      // if set, DNSSEC signing is to be turned on
	Head   keyspace.Head   // of the tree; needed with Start
	// Settings are those with which signing starts.
	Settings dnssec.Settings
	// Followed lets the edits drop signatures that were made elsewhere, or bring them under any serial.
	Followed bool
	// Addresses says what the edits know of those that ALIAS records stand for.
	Addresses aliasedit.Kind
	// Resolving is [Finisher.Resolving].
	Resolving func(origin string) bool
	// Removed is the directory's note of the zone's last serial, while it is not served.
	Removed serial.Mark
	// Warnings are the caller's own, which [Finisher.Commit] reports first.
	Warnings []string
}

// A Finished is an [Edit] that is ready to commit.
type Finished struct {
	Edits    []keyspace.Edit
	Diff     report.Diff
	Serial   uint32
	Warnings []string
	Signing  SigningMode
	// ReplacesKeys says that none of the keys that the zone or its file is signed with will stay.
	ReplacesKeys bool
	// Unpassed is set, to the stored serial, if the records change and the serial does not advance.
	Unpassed serial.Mark

	aliases *aliasedit.Change
}

// Describe adds to a result what the edit did to the zone.
func (f Finished) Describe(r report.Result) report.Result {
	r.Serial = f.Serial
	r.Diff = f.Diff
	r.Warnings = append(r.Warnings, f.Warnings...)
	r.StartsSigning = f.Signing == SigningStarts
	r.ReplacesKeys = f.ReplacesKeys
	return r
}

// Plan is all of [Finisher.Finish] that needs no key.
func (z Edit) Plan() (Finished, error) {
	f, err := z.advanceWithAliases()
	if err != nil {
		return Finished{}, err
	}
	last, err := z.lastRemoved()
	if err != nil || !last.Set || serial.After(f.Serial, last.Serial) {
		return f, err
	}
	return z.resume(f, last.Serial)
}

// advance checks the edits, and gives them a serial after the stored one.
func (z Edit) advance() (Finished, error) {
	old, err := readSOA(z.Origin, z.Tree)
	if err != nil {
		return Finished{}, err
	}
	key, stored := old.key, old.value
	f, err := z.userEdits(old.Signed)
	if err != nil {
		return Finished{}, err
	}
	if f.Signing != SigningOff {
		stored = dnssec.Unsigned(key, stored)
	}
	value := stored
	at, edited := dnssec.FindEdit(f.Edits, key)
	if edited {
		value = f.Edits[at].Value
	}
	wanted, ok := ParseSOA(value)
	if !ok {
		return Finished{}, noSOA(z.Origin)
	}
	f.Serial = wanted.Serial
	f.Diff = report.Diff{Before: z.Tree, Edits: f.Edits, Unsigned: f.Signing != SigningOff}
	if !old.exists || len(f.Edits) == 0 && f.Signing != SigningStarts {
		return f, nil
	}
	if f.Signing == SigningOff && z.Followed && wanted.Signed && !serial.After(wanted.Serial, old.Serial) {
		f.Unpassed = serial.Mark{Set: true, Serial: old.Serial}
		f.Warnings = append(f.Warnings, fmt.Sprintf("zone %[1]s has changed, but its primary has signed serial %[2]d, "+
			"which does not follow %[3]d: secondaries of other makes keep what they have until the primary's serial "+
			"passes %[3]d, or you force a transfer there, as with `rndc retransfer`",
			z.Origin, wanted.Serial, old.Serial))
		return f, nil
	}
	if f.Signing == SigningOff && z.Followed && old.Signed && !wanted.Signed {
		f.Warnings = append(f.Warnings, fmt.Sprintf("zone %s is no longer signed, as its primary's is not: "+
			"validating resolvers will reject it while its parent has a DS record", z.Origin))
	} else if f.Signing == SigningOff {
		if err := z.checkSignatures(old.SOA, wanted); err != nil {
			return Finished{}, err
		}
	}
	if serial.After(wanted.Serial, old.Serial) {
		return f, nil
	}

	// The serial is ours to advance, which the diff does not count as an edit.
	f.Serial = serial.Next(old.Serial)
	soa := keyspace.Edit{Key: key, Value: WithSerial(value, f.Serial)}
	if edited && !bytes.Equal(WithSerial(value, old.Serial), stored) {
		f.Edits[at] = soa
		return f, nil
	}
	if edited {
		f.Edits = slices.Delete(f.Edits, at, at+1)
	}
	f.Diff.Edits = f.Edits
	if len(f.Edits) == 0 && f.Signing != SigningStarts {
		f.Serial = old.Serial
		return f, nil
	}
	f.Edits = append(f.Edits, soa)
	return f, nil
}

// checkSignatures refuses to break or drop signatures that were made elsewhere.
func (z Edit) checkSignatures(old, wanted SOA) error {
	if z.Whole {
		if old.Signed && !wanted.Signed {
			return fmt.Errorf("%w: %s is signed and these records are not, "+
				"so validating resolvers would reject it while its parent has a DS record: "+
				"sign them, or turn signing off first",
				ErrPresigned, z.Origin)
		}
		if wanted.Signed && !serial.After(wanted.Serial, old.Serial) {
			return fmt.Errorf("%w: the file for %s has serial %d, which does not follow the served %d, "+
				"and raising it here would break its signature: raise it, sign the file again and apply that",
				ErrPresigned, z.Origin, wanted.Serial, old.Serial)
		}
		return nil
	}
	if old.Signed || wanted.Signed {
		return z.presigned()
	}
	for _, e := range z.Edits {
		if rrset.SteeringSpan().Contains(e.Key) { // whose value is no RRset
			continue
		}
		stored, _, err := z.Tree.Get(e.Key)
		if err != nil {
			return err
		}
		if set, _ := rrset.Parse(dnssec.TypeOf(e.Key), stored); len(set.Signatures) > 0 {
			return z.presigned()
		}
	}
	return nil
}

func (z Edit) presigned() error {
	return fmt.Errorf("%w: this edit would break the DNSSEC signatures of %s: "+
		"edit its zone file, sign that again and apply it", ErrPresigned, z.Origin)
}
