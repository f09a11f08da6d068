package dnssec_test

import (
	"regexp"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/dnssec"
)

func FuzzState(f *testing.F) {
	note := must(must(dnssec.NewState(dns.ED25519, 60, secret, now)).Edit())
	f.Add(note.Value)
	f.Add(regexp.MustCompile(`"tag":\d+`).ReplaceAll(note.Value, []byte(`"tag":1`)))
	unsigned := must(keyspace.Tree{}.Apply([]keyspace.Edit{soa(1, 30), put("@ NS ns")}))
	f.Fuzz(func(t *testing.T, value []byte) {
		state, err := dnssec.ReadState(must(keyspace.Tree{}.Apply([]keyspace.Edit{{Key: note.Key, Value: value}})))
		if err != nil || state == nil {
			return
		}
		z, err := dnssec.Open(origin, state, secret)
		if err != nil {
			return
		}
		edits, err := z.Sign(unsigned, nil, nil, now)
		if err != nil {
			return
		}
		// A state that signs must leave one that opens, and signatures that verify.
		signed := must(unsigned.Apply(edits))
		if !reopen(signed).Is(must(dnssec.Note(signed))) {
			t.Fatalf("the state has two encodings: %s", must(dnssec.Note(signed)))
		}
		structure(t, signed, map[string]bool{})
	})
}
