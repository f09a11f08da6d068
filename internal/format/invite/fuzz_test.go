package invite_test

import (
	"crypto/sha256"
	"encoding/base32"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/loko-dns/loko/internal/format/invite"
	"github.com/loko-dns/loko/internal/testing/fuzztest"
	"github.com/loko-dns/loko/keyspace"
)

// The target adds the checksum, and spells the token as a mail program might.
func FuzzInvite(f *testing.F) {
	const prefix, checksumSize = "LOKO-INVITE-", 4
	encoding := base32.StdEncoding.WithPadding(base32.NoPadding)
	token := invite.Invite{Tree: keyspace.ID{2}, Admission: 2, Addr: "[2001:db8::1]:7000", Expires: time.Unix(1_800_000_000, 0)}.String()
	raw := fuzztest.Must(encoding.DecodeString(strings.ToUpper(token[len(prefix):])))
	f.Add(raw[:len(raw)-checksumSize], "\r\n ")
	f.Fuzz(func(t *testing.T, body []byte, inserted string) {
		sum := sha256.Sum256(body)
		text := encoding.EncodeToString(slices.Concat(body, sum[:checksumSize]))
		v, err := invite.Parse(prefix + text[:len(text)/2] + inserted + text[len(text)/2:])
		if err == nil && (v.String() != strings.ToLower(prefix+text) || !utf8.ValidString(v.Addr)) {
			t.Fatalf("%x was read as %#v", body, v)
		}
	})
}
