package dnssec

import (
	"errors"
	"fmt"
	"slices"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/keyspace"
)

// A Presigned is what a zone shows of the way in which somebody else signs it.
type Presigned struct {
	Keys []*dns.DNSKEY

	algorithm          uint8
	keyTTL, longestTTL uint32
	signKeys, signData []*dns.DNSKEY // those whose signatures on DNSKEY and on SOA verify
	settings           Settings
}

// ErrNotPresigned means that a zone has no signatures, or no keys.
var ErrNotPresigned = errors.New("it is not signed elsewhere")

// ReadPresigned looks at a whole zone.
func ReadPresigned(origin string, tree keyspace.Tree) (*Presigned, error) {
	apex := map[uint16]signedSet{}
	for _, rrtype := range []uint16{dns.TypeSOA, dns.TypeDNSKEY, dns.TypeNSEC3PARAM, dns.TypeZONEMD} {
		set, err := readSet(tree, apexOf(origin).key(rrset.ClassData, rrtype))
		if err != nil {
			return nil, err
		}
		apex[rrtype] = set
	}
	p := &Presigned{Keys: recordsOf[*dns.DNSKEY](apex[dns.TypeDNSKEY].records)}
	if len(p.Keys) == 0 || len(apex[dns.TypeSOA].signatures) == 0 {
		return nil, ErrNotPresigned
	}
	p.algorithm = p.Keys[0].Algorithm
	p.keyTTL = p.Keys[0].Hdr.Ttl
	p.signKeys = apex[dns.TypeDNSKEY].signers(p.Keys)
	p.signData = apex[dns.TypeSOA].signers(p.Keys)
	p.settings.ZONEMD = len(apex[dns.TypeZONEMD].records) > 0
	for _, param := range recordsOf[*dns.NSEC3PARAM](apex[dns.TypeNSEC3PARAM].records) {
		if !p.settings.Denial.NSEC3 && param.Hash == dns.SHA1 && param.Flags == 0 {
			p.settings.Denial = Denial{NSEC3: true, Iterations: param.Iterations, Salt: param.Salt}
		}
	}
	if err := scan(tree, rrset.Spans(), p.survey); err != nil {
		return nil, err
	}
	return p, p.check()
}

func (p *Presigned) survey(key, value []byte) {
	set, ok := rrset.Parse(TypeOf(key), value)
	if !ok || len(set.Signatures) == 0 {
		return
	}
	p.longestTTL = max(p.longestTTL, set.TTL)
	if rdata, _ := set.Records.Next(); key[0] == rrset.ClassNSEC3 && len(rdata) > 1 && rdata[1]&optOutFlag != 0 {
		p.settings.Denial.OptOut = p.settings.Denial.NSEC3
	}
}

func (p *Presigned) check() error {
	for _, k := range p.Keys {
		if k.Algorithm != p.algorithm {
			return fmt.Errorf("it has keys of both %s and %s: let its signer finish that rollover first",
				AlgorithmName(p.algorithm), AlgorithmName(k.Algorithm))
		}
	}
	if err := checkAlgorithm(p.algorithm); err != nil {
		return fmt.Errorf("%w: have its signer roll to one of those first", err)
	}
	if !p.settings.Denial.valid() {
		return fmt.Errorf("its NSEC3 has %d iterations, and the limit is %d: have its signer lower that first",
			p.settings.Denial.Iterations, maxIterations)
	}
	return nil
}

// CheckPublishes fails unless the zone has some keys.
func (p *Presigned) CheckPublishes(keys []*dns.DNSKEY) error {
	for _, k := range keys {
		if !p.publishes(k.PublicKey) {
			return fmt.Errorf("it is presigned, and key %d is none of those that it publishes: "+
				"transfer or apply the zone again, or give no file", k.KeyTag())
		}
	}
	return nil
}

func (p *Presigned) publishes(public string) bool {
	return slices.ContainsFunc(p.Keys, func(k *dns.DNSKEY) bool { return k.PublicKey == public })
}

type signedSet struct {
	records    []dns.RR
	signatures []*dns.RRSIG
}

func readSet(tree keyspace.Tree, key []byte) (signedSet, error) {
	value, ok, err := tree.Get(key)
	if !ok {
		return signedSet{}, err
	}
	all, err := rrset.Decode(key, value)
	signatures := recordsOf[*dns.RRSIG](all)
	isSignature := func(rr dns.RR) bool { return rr.Header().Rrtype == dns.TypeRRSIG }
	return signedSet{slices.DeleteFunc(all, isSignature), signatures}, err
}

// signers returns the keys that have signed the set, however long ago.
func (s signedSet) signers(keys []*dns.DNSKEY) (found []*dns.DNSKEY) {
	for _, k := range keys {
		if slices.ContainsFunc(s.signatures, func(sig *dns.RRSIG) bool { return sig.Verify(k, s.records) == nil }) {
			found = append(found, k)
		}
	}
	return found
}

func recordsOf[T dns.RR](all []dns.RR) (found []T) {
	for _, rr := range all {
		if typed, ok := rr.(T); ok {
			found = append(found, typed)
		}
	}
	return found
}
