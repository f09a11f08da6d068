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

const (
	// KSK signs the zone's keys, and is what the parent's DS names.
	KSK Role = "ksk"
	// ZSK signs the rest.
	ZSK Role = "zsk"
	// CSK does both. A state holds it twice, as a KSK and as a ZSK, since the two pass
	// through their stages at different times.
	CSK Role = "csk"
)

func (r Role) flags() uint16 {
	if r == ZSK {
		return dns.ZONE
	}
	return dns.ZONE | dns.SEP
}

// A Stage is where a key stands in its life.
type Stage string

// The stages, in order. A key passes through those that its rollover needs.
const (
	Introduced Stage = "introduced" // of a new algorithm: it signs, and is not published yet
	Published  Stage = "published"  // caches may lack it until it is due
	Offered    Stage = "offered"    // a KSK that waits for its DS, or a ZSK for peers to publish it
	Active     Stage = "active"
	Withdrawn  Stage = "withdrawn" // a ZSK of the old algorithm: it signs, and is published no more
	Replaced   Stage = "replaced"  // a ZSK whose signatures are still in the zone
	Departing  Stage = "departing" // a peer's key that waits for the parent to drop the peer
	Retired    Stage = "retired"   // caches may need it until it is due
)

// A Key is a DNSSEC key as a zone's keyspace holds it.
type Key struct {
	Role  Role   `json:"role"`
	Stage Stage  `json:"stage"`
	Tag   uint16 `json:"tag"`
	// Algorithm and Flags are stored only if they differ from the state's and the role's.
	Algorithm uint8     `json:"algorithm,omitempty"`
	Flags     uint16    `json:"flags,omitempty"`
	Public    string    `json:"public"`           // in base64
	Sealed    []byte    `json:"sealed,omitempty"` // the private key, unless it is a peer's
	Made      time.Time `json:"made"`
	Due       time.Time `json:"due,omitzero"`   // the earliest time for its next stage
	Since     time.Time `json:"since,omitzero"` // when Due was set, if that was later than Made
	// LongestTTL is of all that a ZSK has ever signed: an RRset that is gone, or
	// has a shorter TTL by now, may still be cached.
	LongestTTL uint32 `json:"longest_ttl,omitempty"`
}

func keyOf(record *dns.DNSKEY, role Role, stage Stage, now time.Time) Key {
	return Key{
		Role: role, Stage: stage, Made: now,
		Tag: record.KeyTag(), Algorithm: record.Algorithm, Flags: record.Flags, Public: record.PublicKey,
	}
}

// DNSKEY returns the key's record.
func (k Key) DNSKEY(origin string, ttl uint32) *dns.DNSKEY {
	return &dns.DNSKEY{
		Hdr:   dns.RR_Header{Name: origin, Rrtype: dns.TypeDNSKEY, Class: dns.ClassINET, Ttl: ttl},
		Flags: k.Flags, Protocol: 3, Algorithm: k.Algorithm, PublicKey: k.Public,
	}
}

// enter moves the key to a stage that has no time of its own.
func (k *Key) enter(stage Stage) { k.wait(stage, time.Time{}, time.Time{}) }

// wait moves the key to a stage that ends at a time.
func (k *Key) wait(stage Stage, now, due time.Time) {
	k.Stage = stage
	k.Since = now
	k.Due = due
}

func (k Key) due(now time.Time) bool { return !k.Due.IsZero() && !now.Before(k.Due) }

// signsData reports whether all that is not a key must have this key's signature.
func (k Key) signsData() bool {
	return k.Role == ZSK && (k.Stage == Introduced || k.Stage == Active || k.Stage == Withdrawn)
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

// generate makes a key at random, so that no earlier secret leads to it.
func (s *State) generate(role Role) (*dns.DNSKEY, crypto.PrivateKey, error) {
	if err := checkAlgorithm(s.Algorithm); err != nil {
		return nil, nil, err
	}
	for {
		record := Key{Algorithm: s.Algorithm, Flags: role.flags()}.DNSKEY(".", 0)
		private, err := record.Generate(keyBits[s.Algorithm])
		if err != nil {
			return nil, nil, err
		}
		// miekg/dns takes tag 0 for none, and signatures are told apart by tag.
		if tag := record.KeyTag(); tag != 0 && !s.hasTag(tag) {
			return record, private, nil
		}
	}
}

// addKey makes a key, and returns its place in the state: two places, for a CSK.
func (s *State) addKey(role Role, stage Stage, secret Secret, now time.Time) ([]Key, error) {
	record, private, err := s.generate(role)
	if err != nil {
		return nil, err
	}
	before := len(s.Keys)
	err = s.keep(keyOf(record, role, stage, now), private, secret)
	return s.Keys[before:], err
}

// keep seals a private key, and adds it.
func (s *State) keep(k Key, private crypto.PrivateKey, secret Secret) error {
	encoded, err := x509.MarshalPKCS8PrivateKey(private)
	if err != nil {
		return err
	}
	k.seal(encoded, secret)
	if k.Role == CSK {
		k.Role = KSK
		s.Keys = append(s.Keys, k)
		k.Role = ZSK
	}
	s.Keys = append(s.Keys, k)
	return nil
}
