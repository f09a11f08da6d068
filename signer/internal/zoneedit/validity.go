package zoneedit

import (
	"slices"
	"time"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/dnssec"
)

// WarnOfValidity adds a warning to a planned edit if it leaves signatures that resolvers reject.
func (z Edit) WarnOfValidity(f Finished, now time.Time) (Finished, error) {
	var validity rrset.Validity
	var err error
	remedy := "check the clocks, and run `loko dnssec resign` or `loko signer`"
	switch f.Signing {
	case SigningStarts:
	case SigningOn:
		validity, err = rrset.ReadValidity(z.Tree, z.Origin, now)
	case SigningOff:
		validity, err = z.presignedValidity(f.Edits, now)
		remedy = "check the clocks, and sign it again where it was signed"
	}
	if fault := validity.Fault(z.Origin, now); fault != "" {
		f.Warnings = append(f.Warnings, fault+": "+remedy)
	}
	return f, err
}

func (z Edit) presignedValidity(edits []keyspace.Edit, now time.Time) (rrset.Validity, error) {
	soa, err := readSOA(z.Origin, z.Tree)
	if at := slices.IndexFunc(edits, func(e keyspace.Edit) bool { return slices.Equal(e.Key, soa.key) }); at >= 0 {
		soa.value = edits[at].Value
	}
	if err != nil {
		return rrset.Validity{}, err
	}
	set, _ := rrset.Parse(dnssec.TypeOf(soa.key), soa.value) // one that is missing has no signatures
	return set.Validity(now), nil
}
