// Package cookie makes and checks DNS server cookies (RFC 7873), in the form
// that servers of different makes can share behind one address (RFC 9018).
package cookie

import (
	"crypto/rand"
	"crypto/subtle"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"net/netip"
	"strings"

	"github.com/dchest/siphash"

	"github.com/loko-dns/loko/internal/charset"
)

// The layout of the option, from RFC 7873 §4 and RFC 9018 §4.
const (
	clientSize = 8
	minServer  = 8
	maxServer  = 32

	version     = 1
	stampOffset = clientSize + 4
	hashOffset  = stampOffset + 4
	optionSize  = hashOffset + 8
)

// A cookie's age, in seconds (RFC 9018 §4.3).
const (
	maxAhead   = 5 * 60
	renewAfter = 30 * 60
	maxAge     = 60 * 60
)

const (
	// maxSecrets bounds the work for a wrong cookie. A rollover needs two.
	maxSecrets = 4
)

// An Option is a client's cookie followed by ours.
type Option [optionSize]byte

// A Status is what a query's cookie shows.
type Status uint8

// Only Valid shows that the sender's address is its own.
const (
	Absent Status = iota
	Malformed
	ClientOnly
	Invalid
	Valid
)

// Secrets make cookies with the first of them, and accept those of any.
type Secrets []secret

type secret [16]byte

// Random returns a secret that no other server has.
func Random() Secrets {
	s := make(Secrets, 1)
	rand.Read(s[0][:])
	return s
}

// ReadFile reads secrets of 32 hex digits, separated by white space.
func ReadFile(path string) (Secrets, error) {
	text, err := charset.ReadSecrets(path, "cookie secret file")
	if err != nil {
		return nil, err
	}
	return parse(text)
}

func parse(text string) (Secrets, error) {
	words := strings.Fields(text)
	if len(words) == 0 || len(words) > maxSecrets {
		return nil, fmt.Errorf("give from 1 to %d cookie secrets, one on each line", maxSecrets)
	}
	s := make(Secrets, len(words))
	for i, word := range words {
		raw, err := hex.DecodeString(word)
		if err != nil || len(raw) != len(s[i]) {
			return nil, fmt.Errorf("cookie secret %d is not 32 hex digits, as from `openssl rand -hex 16`", i+1)
		}
		s[i] = secret(raw)
	}
	return s, nil
}

// Answer checks the option that a client sent at a Unix time. Unless that is
// Malformed, it fills in the option for the response.
func (s Secrets) Answer(reply *Option, sent []byte, client netip.Addr, now uint32) Status {
	status := Invalid
	switch server := len(sent) - clientSize; {
	case server == 0:
		status = ClientOnly
	case server < minServer || server > maxServer:
		return Malformed
	case len(sent) == optionSize && sent[clientSize] == version:
		*reply = Option(sent)
		age := int32(now - binary.BigEndian.Uint32(sent[stampOffset:]))
		for i := 0; i < len(s) && status != Valid && age >= -maxAhead && age <= maxAge; i++ {
			s[i].seal(reply, client)
			if subtle.ConstantTimeCompare(reply[hashOffset:], sent[hashOffset:]) == 0 {
				continue
			}
			status = Valid
			if i == 0 && age <= renewAfter {
				return Valid
			}
		}
	}
	copy(reply[:clientSize], sent)
	binary.BigEndian.PutUint32(reply[clientSize:], version<<24)
	binary.BigEndian.PutUint32(reply[stampOffset:], now)
	s[0].seal(reply, client)
	return status
}

// seal writes the hash of all that comes before it, and of the client's address.
func (s *secret) seal(o *Option, client netip.Addr) {
	var buf [hashOffset + 16]byte
	input, addr := append(buf[:0], o[:hashOffset]...), client.As16()
	if client.Is4() {
		input = append(input, addr[12:]...)
	} else {
		input = append(input, addr[:]...)
	}
	le := binary.LittleEndian
	le.PutUint64(o[hashOffset:], siphash.Hash(le.Uint64(s[:]), le.Uint64(s[8:]), input))
}
