package loko_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/testing/proxytest"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer"
)

const historyZone = "@ 300 SOA ns admin 1 7200 900 86400 300\n@ 300 NS ns\nns 300 A 192.0.2.53\nwww 300 A 192.0.2.1\n"

// surely returns the value of a call that the test does not expect to fail.
func surely[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func TestRollbackReachesEveryVersion(t *testing.T) {
	t.Parallel()
	tree, ctx, random := proxytest.New(t), t.Context(), rand.New(rand.NewPCG(4, 4))
	edge := tree.Join(tree.Root)
	text := historyZone
	for i := range 200 { // enough for the proofs to be partial
		text += fmt.Sprintf("h%d 300 TXT first\n", i)
	}
	id := tree.Apply("example.com.", text).Keyspace
	contents := func() string {
		var b strings.Builder
		if err := edge.Client.Export(ctx, &b, "example.com", keyspace.Level{}); err != nil {
			t.Fatal(err)
		}
		_, afterSOA, _ := strings.Cut(b.String(), "86400")
		return fmt.Sprint(afterSOA, surely(edge.Client.List(ctx, id, "", keyspace.Level{})))
	}
	versions := map[uint64]string{1: contents()}
	for i := range 16 {
		record := signer.Record{Name: fmt.Sprintf("h%d.example.com", 194+random.IntN(12)), Type: "TXT"}
		var result signer.Result
		switch random.IntN(4) {
		case 0:
			result = surely(edge.Signer.Delete(ctx, record))
		case 1:
			result = surely(edge.Signer.Put(ctx, "example.com", fmt.Sprint(i%3), keyspace.Plain{Data: []byte{byte(i)}}))
		default:
			record.Data = []string{fmt.Sprint(i)}
			result = surely(edge.Signer.Add(ctx, record))
		}
		versions[result.Version] = contents()
	}
	var serial uint32
	for _, i := range random.Perm(len(versions)) {
		version := uint64(i + 1)
		result := surely(edge.Signer.Rollback(ctx, "example.com", version))
		if got := contents(); got != versions[version] {
			t.Fatalf("version %d came back as\n%s\nand was\n%s", version, got, versions[version])
		}
		if added, removed := result.Diff.Count(); added+removed > 0 && result.Serial <= serial {
			t.Errorf("the serial went from %d to %d", serial, result.Serial)
		}
		serial = result.Serial
	}

	late := tree.Join(tree.Root)
	tree.Root.Stop() // so that it has only its disk to go by
	tree.Root.Start()
	if log := surely(tree.Root.Signer.Log(ctx, "example.com", 0, keyspace.Level{Kind: keyspace.Local})); !log[len(log)-1].Kept || log[len(log)-1].Head.Version != 1 {
		t.Errorf("after a restart the log ends at version %d", log[len(log)-1].Head.Version)
	}
	if log := surely(late.Signer.Log(ctx, "example.com", 0, keyspace.Level{Kind: keyspace.Local})); log[len(log)-1].Kept {
		t.Error("a proxy that joined late claims the whole history")
	}
}

func TestRollbackToAVersionThatIsGone(t *testing.T) {
	t.Parallel()
	tree, ctx := proxytest.New(t, func(c *loko.ProxyConfig) { c.HistorySize = 1 << 20 }), t.Context()
	s := tree.Root.Signer
	for _, size := range []int{1, keyspace.MaxValueSize - 1, 2} { // the second is too large to keep
		surely(s.Put(ctx, "blobs", "a", keyspace.Plain{Data: make([]byte, size)}))
	}
	if _, err := s.Rollback(ctx, "blobs", 1); !errors.Is(err, signer.ErrVersionGone) {
		t.Errorf("got %v", err)
	}
	if _, err := s.Revert(ctx, "blobs", 2); !errors.Is(err, signer.ErrVersionGone) {
		t.Errorf("got %v", err)
	}
	id := surely(s.Rollback(ctx, "blobs", 2)).Keyspace
	if v := surely(tree.Root.Client.Get(ctx, id, "a", keyspace.Level{})); len(v.Data) != keyspace.MaxValueSize-1 {
		t.Errorf("the value has %d bytes", len(v.Data))
	}
}

// pushOutOfShortLog makes a change so large that every proxy's short log begins again after it.
func pushOutOfShortLog(t *testing.T, s *signer.Signer, megabytes int) uint64 {
	t.Helper()
	var entries []*signer.Entry
	for i := range megabytes {
		entries = append(entries, &signer.Entry{Ref: "example.com", Name: fmt.Sprint("bulk", i)})
	}
	return surely(s.Transact(t.Context(), func() error {
		for _, e := range entries {
			e.Value = &keyspace.Plain{Data: make([]byte, keyspace.MaxValueSize-1)}
		}
		return nil
	}, entries...))[0].Version
}

func versionsOf(log []signer.LogEntry) (versions []uint64) {
	for _, e := range log {
		if e.Kept {
			versions = append(versions, e.Head.Version)
		}
	}
	return versions
}

func address(name string, data ...string) signer.Record {
	return signer.Record{Name: name + ".example.com", Type: "A", Data: data}
}

func TestHistoryOutlastsTheShortLog(t *testing.T) {
	t.Parallel()
	tree, ctx := proxytest.New(t), t.Context()
	id := tree.Apply("example.com.", historyZone).Keyspace
	alice := surely(tree.Root.Signer.As("alice", "a mistake"))
	mistake := surely(alice.Set(ctx, address("www", "192.0.2.66"))).Version
	bulk := pushOutOfShortLog(t, surely(tree.Root.Signer.As("bob", "")), 9)
	surely(alice.Set(ctx, address("mail", "192.0.2.25")))
	tree.Root.Stop()
	tree.Root.Start()
	edge := tree.Join(tree.Root)
	if short := surely(tree.Root.Client.History(ctx, id, loko.HistoryOptions{})); short.Base.Version != bulk {
		t.Fatalf("the short log goes back to version %d", short.Base.Version)
	}

	log := surely(edge.Signer.Log(ctx, "example.com", 0, keyspace.Level{}))
	if !slices.Equal(versionsOf(log), []uint64{4, 3, 2, 1}) || !log[1].TooLarge || log[1].Authors[0].Name != "bob" {
		t.Fatalf("the log is %+v", log)
	}
	log = surely(edge.Signer.Log(ctx, "www.example.com", 0, keyspace.Level{}))
	if !slices.Equal(versionsOf(log), []uint64{mistake, 1}) || log[0].Authors[0].Message != "a mistake" {
		t.Errorf("the log of one name is %+v", log)
	}
	log = surely(edge.Signer.LogName(ctx, "example.com", "bulk3", 0, keyspace.Level{}))
	if len(log) != 1 || len(log[0].Others) != 1 || log[0].Authors[0].Name != "bob" {
		t.Errorf("the log of one entry of a large change has versions %v", versionsOf(log))
	}
	holds := func(address string, entries int) {
		t.Helper()
		answer := surely(edge.Client.Lookup(ctx, "www.example.com", dns.TypeA, keyspace.Level{}))
		listed := surely(edge.Client.List(ctx, id, "", keyspace.Level{}))
		if !strings.HasSuffix(answer.Records[0].String(), address) || len(listed) != entries {
			t.Errorf("www is %v, and there are %d entries; want %s and %d", answer.Records, len(listed), address, entries)
		}
	}
	surely(edge.Signer.Revert(ctx, "example.com", mistake))
	holds("192.0.2.1", 9)
	surely(edge.Signer.Revert(ctx, "example.com", bulk))
	holds("192.0.2.1", 0)
	surely(edge.Signer.Rollback(ctx, "example.com", mistake))
	holds("192.0.2.66", 0)
}

func TestHistoryGoesByAgeInAnIdleTree(t *testing.T) {
	t.Parallel()
	tree, ctx := proxytest.New(t, func(c *loko.ProxyConfig) { c.HistoryAge = time.Second }), t.Context()
	id := tree.Apply("example.com.", historyZone).Keyspace
	bulk := pushOutOfShortLog(t, tree.Root.Signer, 2)
	proxytest.Eventually(t, func() error {
		staging := filepath.Join(tree.Root.Config.Data, "history", "staging")
		_ = os.Remove(staging) // only if it is empty
		files := surely(filepath.Glob(filepath.Join(filepath.Dir(staging), "*")))
		_, err := tree.Root.Client.ReadAt(ctx, id, 1)
		if gone, ok := errors.AsType[*client.GoneError](err); !ok || gone.Oldest.Version != bulk || len(files) > 0 {
			return fmt.Errorf("reading version 1 gives %w, and the files are %v", err, files)
		}
		return nil
	})
}

func TestFailoverLosesNoHistory(t *testing.T) {
	t.Parallel()
	tree, ctx := proxytest.New(t, func(c *loko.ProxyConfig) { c.Lease = 600 * time.Millisecond }), t.Context()
	id := tree.Apply("example.com.", historyZone).Keyspace
	early := surely(tree.Root.Signer.Set(ctx, address("www", "192.0.2.66"))).Version
	pushOutOfShortLog(t, tree.Root.Signer, 2)
	second, third := tree.Join(tree.Root), tree.Join(tree.Root)
	formGroup(t, tree.Root, second, third)
	insist(t, func() (signer.Result, error) { return second.Signer.Set(ctx, address("mail", "192.0.2.25")) })
	for _, member := range []*proxytest.Proxy{second, third} { // which have none of what came before they joined
		proxytest.Eventually(t, func() error {
			return member.Client.Walk(ctx, id, client.WalkOptions{Level: keyspace.Level{Kind: keyspace.Local}},
				func(client.Step) {})
		})
	}
	tree.Root.Stop()
	insist(t, func() (signer.Result, error) { return second.Signer.Revert(ctx, "example.com", early) })
	answer := surely(third.Client.Lookup(ctx, "www.example.com", dns.TypeA, keyspace.Level{}))
	if !strings.HasSuffix(answer.Records[0].String(), "192.0.2.1") {
		t.Errorf("www is %v", answer.Records)
	}
}

func TestLongHistoryWithholdsPrivateVersions(t *testing.T) {
	t.Parallel()
	tree, ctx := proxytest.New(t), t.Context()
	s := tree.Root.Signer
	id := tree.Apply("example.com.", historyZone).Keyspace
	access := func(value string) uint64 {
		_, result, err := s.SetPolicy(ctx, "example.com", func(p *keyspace.Policy) error { return p.Set("access", value) })
		check(t, err)
		return result.Version
	}
	access("private")
	secret := surely(s.Set(ctx, address("secret", "192.0.2.7"))).Version
	hidden := surely(s.Delete(ctx, address("secret"))).Version
	published := access("public")
	pushOutOfShortLog(t, s, 2)
	for _, p := range []*proxytest.Proxy{tree.Root, tree.Join(tree.Root)} {
		surely(p.Client.ReadAt(ctx, id, secret, keyspace.Span{})) // with the owner's credential
		_, err := p.NewClient().ReadAt(ctx, id, secret, keyspace.Span{})
		if gone, ok := errors.AsType[*client.GoneError](err); !ok || gone.Oldest.Version != published {
			t.Errorf("a stranger's read gives %v", err)
		}
		log := surely(signer.New(nil, p.NewClient()).Log(ctx, "secret.example.com", 0, keyspace.Level{}))
		if len(log) != 1 || log[0].Kept || !strings.Contains(log[0].Stopped, "private") {
			t.Errorf("a stranger's log is %+v", log)
		}
	}
	refusedWith(t, "would publish")(s.Revert(ctx, "example.com", hidden))
	refusedWith(t, "would publish")(s.Rollback(ctx, "example.com", secret))
}

func TestRevertOfALargeValue(t *testing.T) {
	t.Parallel()
	for _, ref := range []string{"files", "example.com"} {
		tree, ctx := proxytest.New(t), t.Context()
		tree.Apply("example.com.", historyZone)
		root, first, second := tree.Root, noise(1, 2*blockSize), noise(2, 3*blockSize)
		made := surely(root.Signer.PutFrom(ctx, ref, "file", sectionOf(first)))
		replaced := surely(root.Signer.PutFrom(ctx, ref, "file", sectionOf(second))).Version
		surely(root.Signer.Put(ctx, ref, "later", keyspace.Plain{Data: []byte("stays")}))
		if _, err := root.Signer.Revert(ctx, ref, made.Version); !errors.Is(err, signer.ErrRevertConflict) {
			t.Errorf("reverting a value that was replaced gives %v", err)
		}
		reverted := surely(root.Signer.Revert(ctx, ref, replaced)).Version
		wantLarge(t, root.Client, made.Keyspace, first)
		surely(root.Client.Get(ctx, made.Keyspace, "later", keyspace.Level{}))

		root.Stop()
		root.Config.BlockGrace = time.Second
		root.Start()
		awaitBlocks(t, root, 2)
		if _, err := root.Signer.Revert(ctx, ref, reverted); !errors.Is(err, loko.ErrBlocksMissing) {
			t.Errorf("a revert to collected blocks gives %v", err)
		}
		wantLarge(t, root.Client, made.Keyspace, first)
	}
}

func TestTheRootKeepsTheHistoryOfAKeyspaceHostedElsewhere(t *testing.T) {
	t.Parallel()
	r, ctx := newRegions(t, 0), t.Context()
	r.attract(r.east, 20)
	var last uint64
	for _, size := range []int{1, keyspace.MaxValueSize - 1, keyspace.MaxValueSize - 2, 2, 3} {
		last = surely(r.east.Signer.Put(ctx, "routes", "best", keyspace.Plain{Data: make([]byte, size)})).Version
	}
	log := surely(r.west.Signer.Log(ctx, "routes", 0, keyspace.Level{}))
	if got := versionsOf(log); uint64(len(got)) != last {
		t.Errorf("of %d versions, the log has %v", last, got)
	}
}
