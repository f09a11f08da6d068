//go:build external

package loko_test

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/testing/proxytest"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer"
)

// senders is few, so that the signer cannot put many updates in one version.
const senders = 4

// sendUpdates runs a signer, and gives hosts one address after another by RFC 2136.
func sendUpdates(t *testing.T, owner *signer.Signer, updates, hosts int) {
	const secret = "c3ludGhldGljIGtleSBmb3IgYSB0ZXN0IG9mIGhpc3Rvcnk="
	ctx, stop := context.WithCancel(t.Context())
	listening, stopped := make(chan string, 1), make(chan error, 1)
	go func() {
		stopped <- owner.Run(ctx, signer.DaemonConfig{
			Listen: "127.0.0.1:0", TSIGKeys: []string{"hmac-sha256:dhcp:" + secret},
			Allow: []signer.Grant{{Key: "dhcp", Names: []string{"*.example.com"}}},
			Ready: func(addr string) { listening <- addr },
		})
		close(listening)
	}()
	addr := <-listening
	var sending sync.WaitGroup
	for sender := range senders {
		sending.Go(func() {
			c := &dns.Client{TsigSecret: map[string]string{"dhcp.": secret}, Timeout: time.Minute}
			for i := sender; i < updates && !t.Failed(); i += senders {
				rr := surely(dns.NewRR(fmt.Sprintf("pc%d.example.com. 300 A 10.%d.%d.%d", i%hosts, i>>16, i>>8&255, i&255)))
				m := new(dns.Msg).SetUpdate("example.com.")
				m.RemoveRRset([]dns.RR{rr})
				m.Insert([]dns.RR{rr})
				reply, _, err := c.Exchange(m.SetTsig("dhcp.", dns.HmacSHA256, 300, time.Now().Unix()), addr)
				if err != nil || reply.Rcode != dns.RcodeSuccess {
					t.Errorf("update %d: %v, %v", i, reply, err)
				}
			}
		})
	}
	sending.Wait()
	stop()
	check(t, <-stopped)
}

// The zone is signed and synthetic, and the root has the default settings.
func TestRevertAndMergeAfter100000Updates(t *testing.T) {
	const updates, hosts = 100_000, 500
	tree, ctx := proxytest.New(t), t.Context()
	owner := tree.Root.Signer
	tree.Apply("example.com.", historyZone+"old 300 A 192.0.2.99\n")
	surely(owner.StartSigning(ctx, "example.com", signer.DefaultAlgorithm))
	mistake := surely(surely(owner.As("alice", "a mistake")).Set(ctx, address("www", "192.0.2.66"))).Version
	var export strings.Builder
	check(t, tree.Root.Client.Export(ctx, &export, "example.com", keyspace.Level{}))

	began := time.Now()
	lap := func(what string) {
		t.Log(what, "took", time.Since(began).Round(time.Millisecond))
		began = time.Now()
	}
	sendUpdates(t, owner, updates, hosts)
	versions := surely(owner.Log(ctx, "example.com", 1, keyspace.Level{}))[0].Head.Version - mistake
	t.Log("the updates made", versions, "versions")
	if versions < updates/senders {
		t.Fatal("that is too few for senders that wait for each answer")
	}
	lap("updating")
	tree.Root.Stop()
	tree.Root.Start()
	lap("a restart")
	edge := tree.Join(tree.Root)
	lap("joining")

	log := surely(edge.Signer.Log(ctx, "www.example.com", 1, keyspace.Level{}))
	if log[0].Head.Version != mistake || log[0].Authors[0].Name != "alice" {
		t.Errorf("the log of www begins with %+v", log[0])
	}
	lap("one name's log")
	surely(edge.Signer.Revert(ctx, "example.com", mistake))
	lap("the revert")
	edited := strings.Replace(export.String(), "192.0.2.99", "192.0.2.100", 1)
	surely(edge.Signer.Apply(ctx, signer.ApplyOptions{}, proxytest.ZoneFile(t, "example.com.", edited).WithMerge(signer.PreferNeither)))
	lap("the merge")

	for name, want := range map[string]string{"www": "192.0.2.1", "old": "192.0.2.100", "pc499": "10.1.134.159"} {
		records := surely(edge.Client.Lookup(ctx, name+".example.com", dns.TypeA, keyspace.Level{})).Records
		if len(records) != 1 || records[0].(*dns.A).A.String() != want {
			t.Errorf("%s has %v, want %s", name, records, want)
		}
	}
}
