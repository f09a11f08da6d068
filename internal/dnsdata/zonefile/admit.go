package zonefile

import (
	"bytes"
	"errors"
	"fmt"
	"strings"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rdata"
	"github.com/loko-dns/loko/internal/dnsdata/rrset"
)

// ErrObsolete marks the types that BIND refuses in a file, ignores in an update, and takes in a transfer.
var ErrObsolete = errors.New("the type is obsolete, and BIND refuses it: use MX")

// checkRecord reports why BIND would not load a record, whatever else the zone holds.
func checkRecord(owner []byte, rrtype uint16, data []byte) error {
	if err := rdata.Check(rrtype, data); err != nil {
		return err
	}
	label := owner[1:][:owner[0]]
	switch rrtype {
	case dns.TypeMD, dns.TypeMF:
		return fmt.Errorf("%s record: %w", typeName(rrtype), ErrObsolete)
	case dns.TypeNS, dns.TypeNSEC3:
		if string(label) == "*" {
			return fmt.Errorf("%s is a wildcard, which cannot have %s records (RFC 4592 §4.2): give each name its own",
				presentName(owner), typeName(rrtype))
		}
	}
	if rrtype == dns.TypeNSEC3 {
		if _, ok := rdata.ParseHash(string(label)); !ok {
			return fmt.Errorf("%s is not a hashed name, so it cannot have an NSEC3 record: sign the zone again",
				presentName(owner))
		}
	}
	return nil
}

// A FaultyError is what [CheckAdded] returns.
type FaultyError struct{ error }

func (e FaultyError) Unwrap() error { return e.error }

// CheckAdded is the check that every way in makes of an RRset's new value. It refuses the records that BIND
// would not load, except those that the old value has: a release may have stored them. Either may be nil.
func CheckAdded(key, before, after []byte) error {
	var buf [rrset.MaxName]byte
	owner, rrtype, ok := rrset.SplitKey(&buf, key)
	if !ok { // it is no RRset
		return nil
	}
	old, _ := rrset.Parse(rrtype, before)
	set, _ := rrset.Parse(rrtype, after)
	if err := checkList(owner, rrtype, old.Records, set.Records); err != nil {
		return err
	}
	return checkList(owner, dns.TypeRRSIG, old.Signatures, set.Signatures)
}

func checkList(owner []byte, rrtype uint16, old, list rrset.List) error {
	for data := range list.All() {
		err := checkRecord(owner, rrtype, data)
		if err == nil || holds(old, data) {
			continue
		}
		if name := presentName(owner); !strings.HasPrefix(err.Error(), name) {
			err = fmt.Errorf("at %s: %w", name, err)
		}
		return FaultyError{err}
	}
	return nil
}

func holds(l rrset.List, data []byte) bool {
	for held := range l.All() {
		if bytes.Equal(held, data) {
			return true
		}
	}
	return false
}
