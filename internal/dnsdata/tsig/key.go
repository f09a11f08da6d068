// Package tsig holds the shared secrets that sign DNS messages (RFC 8945), read
// in the forms that operators already have them, and signs a server's replies.
//
// A secret cannot be printed: no value here holds one where fmt, slog or json
// can reach it, and no error quotes text that could be one.
package tsig

import (
	"crypto/hmac"
	"crypto/md5"
	"crypto/sha1"
	"crypto/sha256"
	"crypto/sha512"
	"encoding/base64"
	"errors"
	"hash"
	"strings"

	"github.com/miekg/dns"
)

// hashes lists the algorithms of RFC 8945 §6 by their names on the wire. MD5 is
// no default, but many keys in use still name it.
var hashes = map[string]func() hash.Hash{
	dns.HmacMD5:    md5.New,
	dns.HmacSHA1:   sha1.New,
	dns.HmacSHA224: sha256.New224,
	dns.HmacSHA256: sha256.New,
	dns.HmacSHA384: sha512.New384,
	dns.HmacSHA512: sha512.New,
}

// A Key is a named secret for one algorithm.
type Key struct {
	// Name and Algorithm are absolute and in lower case, as dns.Msg.SetTsig takes them.
	Name, Algorithm string

	newMAC func() hash.Hash
}

// Parse reads a key as dig -y and nsupdate -y take it: [ALGORITHM:]NAME:SECRET.
// The default algorithm is hmac-sha256.
func Parse(text string) (Key, error) {
	switch f := strings.Split(strings.TrimSpace(text), ":"); len(f) {
	case 2:
		return New(f[0], dns.HmacSHA256, f[1])
	case 3:
		return New(f[1], f[0], f[2])
	}
	return Key{}, errors.New("a TSIG key is written [ALGORITHM:]NAME:SECRET")
}

// New returns a key, given its secret in base64.
func New(name, algorithm, secret string) (Key, error) {
	name, ok := CanonicalName(name)
	if !ok {
		return Key{}, errors.New("the name of a TSIG key must be a domain name")
	}
	algorithm = dns.CanonicalName(algorithm)
	if algorithm == "hmac-md5." {
		algorithm = dns.HmacMD5
	}
	newHash := hashes[algorithm]
	if newHash == nil {
		return Key{}, errors.New(
			"unknown TSIG algorithm: use hmac-sha256, hmac-sha384, hmac-sha512, hmac-sha224, hmac-sha1 or hmac-md5")
	}
	raw, err := base64.StdEncoding.DecodeString(strings.Join(strings.Fields(secret), ""))
	if err != nil || len(raw) == 0 {
		return Key{}, errors.New("the secret of a TSIG key must be in base64, as tsig-keygen makes it")
	}
	return Key{name, algorithm, func() hash.Hash { return hmac.New(newHash, raw) }}, nil
}

// CanonicalName returns a key's name as [Key] holds it, if it is a valid one.
func CanonicalName(name string) (canonical string, ok bool) {
	var wire [255]byte
	if _, err := dns.PackDomainName(dns.Fqdn(name), wire[:], 0, nil, false); err != nil || name == "" {
		return "", false
	}
	canonical, _, err := dns.UnpackDomainName(wire[:], 0) // which normalises how escapes are spelled
	return dns.CanonicalName(canonical), err == nil
}

func (k Key) String() string { return k.Name }

// Equal reports whether two keys have the same name, algorithm and secret.
func (k Key) Equal(other Key) bool {
	if k.Name != other.Name || k.Algorithm != other.Algorithm {
		return false
	}
	return k.newMAC == nil || hmac.Equal(k.mac(nil), other.mac(nil))
}

func (k Key) mac(message []byte) []byte {
	h := k.newMAC()
	h.Write(message)
	return h.Sum(nil)
}
