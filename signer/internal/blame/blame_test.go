package blame_test

import (
	"fmt"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/testing/fuzztest"
	"github.com/loko-dns/loko/internal/testing/proxytest"
	"github.com/loko-dns/loko/signer"
	"github.com/loko-dns/loko/signer/internal/blame"
)

func TestLastPassesOverSigningAndTheSerial(t *testing.T) {
	tree, ctx := proxytest.New(t), t.Context()
	id := tree.Apply("example.com", "@ 60 SOA ns admin 1 60 60 60 60\n@ 60 NS ns\nns 60 A 192.0.2.53\n").Keyspace
	for i, name := range []string{"alice", "bob"} {
		record := signer.Record{Name: "www.example.com", Type: "A", Data: []string{fmt.Sprint("192.0.2.", i)}}
		fuzztest.Must(fuzztest.Must(tree.Root.Signer.As(name, "why")).Set(ctx, record))
	}
	now := fuzztest.Must(tree.Root.Signer.StartSigning(ctx, "example.com", signer.DefaultAlgorithm)).Version
	www, soa := fuzztest.Must(rrset.Key("www.example.com.", dns.TypeA)), fuzztest.Must(rrset.Key("example.com.", dns.TypeSOA))
	var many [][]byte
	for i := range 5000 { // more than one query takes
		many = append(many, fuzztest.Must(rrset.Key(fmt.Sprintf("h%d.example.com.", i), dns.TypeA)))
	}
	for _, others := range [][][]byte{nil, many} {
		for version, want := range map[uint64]string{
			now: `version 3 by key holder bob ("why")`, 2: `version 2 by key holder alice ("why")`,
		} {
			writes := blame.Last(ctx, tree.Root.Client, id, version, append(others, www, soa))
			if got := writes[string(www)].String(); got != want || writes[string(soa)].Version != 1 || len(writes) != 2 {
				t.Errorf("at version %d, among %d keys: %v", version, len(others), writes)
			}
		}
	}
}
