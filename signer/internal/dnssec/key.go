package dnssec

import (
	"crypto"
	"crypto/aes"
	"crypto/cipher"
	"crypto/x509"
	"fmt"
	"time"

	"github.com/miekg/dns"
)

// A Role says what a key signs.
type Role string

// A KSK signs the zone's keys, and is what the parent's DS names. A ZSK signs the rest.
const (
	KSK Role = "ksk"
	ZSK Role = "zsk"
)

// A Stage is where a key stands in its life. At every stage it is in the DNSKEY
// RRset, which every KSK signs.
type Stage string

// The stages, in order.
const (
	Published Stage = "published" // caches may lack it until it is due
	Offered   Stage = "offered"   // a KSK that waits for its DS at the parent
	Active    Stage = "active"
	Replaced  Stage = "replaced" // a ZSK whose signatures are still in the zone
	Retired   Stage = "retired"  // caches may need it until it is due
)

// A Key is a DNSSEC key as a zone's keyspace holds it.
type Key struct {
	Role    Role      `json:"role"`
	Stage   Stage     `json:"stage"`
	Tag     uint16    `json:"tag"`
	Public  string    `json:"public"` // in base64
	Sealed  []byte    `json:"sealed"` // the private key
	Made    time.Time `json:"made"`
	Due     time.Time `json:"due,omitzero"` // the earliest time for its next stage
	Retired time.Time `json:"retired,omitzero"`
	// LongestTTL is of all that a ZSK has ever signed: an RRset that is gone, or
	// has a shorter TTL by now, may still be cached.
	LongestTTL uint32 `json:"longest_ttl,omitempty"`
}

// A Secret seals private keys. Each working key of a zone has its own.
type Secret struct {
	Number uint64 // of the working key
	Key    [32]byte
}

func (s Secret) cipher() cipher.AEAD {
	block, err := aes.NewCipher(s.Key[:])
	if err != nil {
		panic(err) // the key's size is right
	}
	aead, err := cipher.NewGCMWithRandomNonce(block)
	if err != nil {
		panic(err) // the block is AES
	}
	return aead
}

func (k *Key) seal(private []byte, secret Secret) {
	k.Sealed = secret.cipher().Seal(nil, nil, private, []byte(k.Public))
}

func (k Key) unseal(secret Secret) ([]byte, error) {
	private, err := secret.cipher().Open(nil, nil, k.Sealed, []byte(k.Public))
	if err != nil {
		return nil, fmt.Errorf("DNSSEC key %d was not sealed under working key %d", k.Tag, secret.Number)
	}
	return private, nil
}

func (k Key) signer(secret Secret) (crypto.Signer, error) {
	encoded, err := k.unseal(secret)
	if err != nil {
		return nil, err
	}
	private, err := x509.ParsePKCS8PrivateKey(encoded)
	if err != nil {
		return nil, err
	}
	signer, ok := private.(crypto.Signer)
	if !ok {
		return nil, fmt.Errorf("DNSSEC key %d cannot sign", k.Tag)
	}
	return signer, nil
}

func (s *State) dnskey(origin string, k Key) *dns.DNSKEY {
	flags := uint16(dns.ZONE)
	if k.Role == KSK {
		flags |= dns.SEP
	}
	return &dns.DNSKEY{
		Hdr:   dns.RR_Header{Name: origin, Rrtype: dns.TypeDNSKEY, Class: dns.ClassINET, Ttl: s.TTL},
		Flags: flags, Protocol: 3, Algorithm: s.Algorithm, PublicKey: k.Public,
	}
}

// addKey makes a key at random, so that no earlier secret leads to it.
func (s *State) addKey(k Key, secret Secret) error {
	const bits = 256 // of both algorithms
	for {
		record := s.dnskey(".", k)
		private, err := record.Generate(bits)
		if err != nil {
			return err
		}
		// miekg/dns takes tag 0 for none, and signatures are told apart by tag.
		k.Tag = record.KeyTag()
		if k.Tag == 0 || s.hasTag(k.Tag) {
			continue
		}
		encoded, err := x509.MarshalPKCS8PrivateKey(private)
		if err != nil {
			return err
		}
		k.Public = record.PublicKey
		k.seal(encoded, secret)
		s.Keys = append(s.Keys, k)
		return nil
	}
}
