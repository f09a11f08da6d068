// Package invite encodes the token with which a new proxy joins a tree.
//
// A token is one word that needs no quoting in a shell. It is a secret until it
// has been used or has expired.
package invite

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/base32"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/loko-dns/loko/keyspace"
)

const (
	prefix       = "loko-invite-"
	format       = 1
	checksumSize = 4
	// maxTokenSize leaves room for the longest host name.
	maxTokenSize = 1024
)

var encoding = base32.NewEncoding("abcdefghijklmnopqrstuvwxyz234567").WithPadding(base32.NoPadding)

// The errors never repeat the token, which would put a secret in a log.
var (
	errNotToken = errors.New(`not an invite: a token begins with "` + prefix + `", and "loko invite" prints one`)
	errDamaged  = errors.New(
		`the invite is cut short or mistyped: copy the whole token again, or get another from "loko invite"`)
)

// An Invite holds all that a proxy needs to join.
type Invite struct {
	Tree      keyspace.ID       // the directory
	Admission uint64            // the directory version that admits the invite
	Seed      [32]byte          // of the identity key that the operator admitted
	Addr      string            // the overlay address of the proxy to join under
	Key       ed25519.PublicKey // that proxy's node key
	Expires   time.Time         // kept to the second
}

// header is the fixed part of a token. The address and a checksum follow it.
type header struct {
	Format    uint8
	Tree      keyspace.ID
	Admission uint64
	Seed      [32]byte
	Key       [ed25519.PublicKeySize]byte
	Expires   int64
}

// String returns the token.
func (v Invite) String() string {
	h := header{Format: format, Tree: v.Tree, Admission: v.Admission, Seed: v.Seed, Expires: v.Expires.Unix()}
	copy(h.Key[:], v.Key)
	body, _ := binary.Append(nil, binary.BigEndian, h) // cannot fail: h has a fixed size
	return seal(append(body, v.Addr...))
}

// Parse reads a token. It ignores case and white space, which mail and
// terminals add, and leaves the expiry for the tree to check.
func Parse(token string) (Invite, error) {
	body, err := unseal(token)
	if err != nil {
		return Invite{}, err
	}
	if body[0] != format {
		return Invite{}, fmt.Errorf("the invite has format %d and this release reads format %d: upgrade loko",
			body[0], format)
	}
	var h header
	n, err := binary.Decode(body, binary.BigEndian, &h)
	if err != nil {
		return Invite{}, errDamaged
	}
	addr := string(body[n:])
	if _, _, err := net.SplitHostPort(addr); err != nil || strings.ContainsFunc(addr, unprintable) {
		return Invite{}, fmt.Errorf(`the invite's address %q is not HOST:PORT: get another from "loko invite"`, addr)
	}
	return Invite{
		Tree: h.Tree, Admission: h.Admission, Seed: h.Seed,
		Addr: addr, Key: h.Key[:], Expires: time.Unix(h.Expires, 0).UTC(),
	}, nil
}

// IsAddress reports whether HOST:PORT was given in place of a token.
func IsAddress(text string) bool {
	host, port, _ := net.SplitHostPort(text)
	number, err := strconv.ParseUint(port, 10, 16)
	return err == nil && number > 0 && host != "" && !strings.ContainsFunc(text, unprintable)
}

// unprintable is also true of a byte that is not UTF-8.
func unprintable(r rune) bool { return !unicode.IsPrint(r) || r == unicode.ReplacementChar }

func seal(body []byte) string {
	sum := sha256.Sum256(body)
	return prefix + encoding.EncodeToString(append(bytes.Clone(body), sum[:checksumSize]...))
}

// unseal returns a token's body, which is never empty.
func unseal(token string) ([]byte, error) {
	token = strings.ToLower(strings.Join(strings.Fields(token), ""))
	text, ok := strings.CutPrefix(token, prefix)
	if !ok || len(token) > maxTokenSize {
		return nil, errNotToken
	}
	raw, err := encoding.DecodeString(text)
	if err != nil || len(raw) <= checksumSize {
		return nil, errDamaged
	}
	body := raw[:len(raw)-checksumSize]
	if seal(body) != token {
		return nil, errDamaged
	}
	return body, nil
}

// An UnusableError is a tree's refusal of an invite that will never work: it has
// been used, or has expired.
type UnusableError struct{ Refusal error }

func (e *UnusableError) Error() string { return e.Refusal.Error() }
func (e *UnusableError) Unwrap() error { return e.Refusal }
