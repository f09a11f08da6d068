package signer_test

import (
	"context"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/edit/author"
	"github.com/loko-dns/loko/internal/testing/fuzztest"
	"github.com/loko-dns/loko/internal/testing/proxytest"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer"
)

// An editorRig is a root and an edge with the signed zone example.com.
type editorRig struct {
	*proxytest.Tree
	t    *testing.T
	edge *proxytest.Proxy
	zone keyspace.ID
}

func newEditorRig(t *testing.T, options ...proxytest.Option) *editorRig {
	t.Parallel()
	r := &editorRig{Tree: proxytest.New(t), t: t}
	r.edge = r.Join(r.Root, options...)
	r.zone = r.Apply("example.com", zoneText(1, "www A 192.0.2.1")).Keyspace
	_, err := r.Root.Signer.StartSigning(t.Context(), "example.com", signer.DefaultAlgorithm)
	want(t, err, nil)
	return r
}

// runSigner runs a daemon with no settings, through the proxy at a URL.
func (r *editorRig) runSigner(url string, log *slog.Logger) {
	r.runSignerWith(url, signer.DaemonConfig{Logger: log})
}

func (r *editorRig) runSignerWith(url string, config signer.DaemonConfig) {
	var running sync.WaitGroup
	r.t.Cleanup(running.Wait)
	owner := signer.New(r.Keys, r.dial(url))
	running.Go(func() {
		if err := owner.Run(r.t.Context(), config); err != nil {
			r.t.Error(err)
		}
	})
}

func (r *editorRig) dial(url string) *client.Client {
	c := fuzztest.Must(client.New(url, client.Options{}))
	r.t.Cleanup(c.Close)
	return c
}

func (r *editorRig) addEditor(e signer.Editor) (key string) {
	r.t.Helper()
	key, _, err := r.Root.Signer.Editors().Add(r.t.Context(), e)
	want(r.t, err, nil)
	return key
}

func (r *editorRig) editor(key, url string) *signer.Signer {
	return signer.New(fuzztest.Must(signer.OpenEditorKey(key)), r.dial(url))
}

var alice = signer.Editor{Name: "alice", Allow: []string{"**.lab.example.com"}}

// wantServed asks the edge once, since a write has returned only when it is there.
func (r *editorRig) wantServed(name string, records int) {
	r.t.Helper()
	query := new(dns.Msg).SetQuestion(name, dns.TypeA).SetEdns0(dns.DefaultMsgSize, true)
	reply, _, err := (&dns.Client{Net: "tcp", Timeout: time.Minute}).Exchange(query, fmt.Sprint(r.edge.DNSAddrs()[0]))
	want(r.t, err, nil)
	if signed := records + min(records, 1); len(reply.Answer) != signed {
		r.t.Errorf("want %d records of %s and their signature, got %v", records, name, reply.Answer)
	}
}

func (r *editorRig) version() uint64 {
	return fuzztest.Must(r.Root.Client.Read(r.t.Context(), r.zone, strict)).Version()
}

func TestAnEditorChangesWhatItMay(t *testing.T) {
	r := newEditorRig(t)
	r.runSigner(r.Root.APIURL(), nil)
	ctx := t.Context()
	_, err := r.Root.Signer.Create(ctx, "notes") // which the running signer must notice
	want(t, err, nil)
	grant := alice
	grant.AllowKV = []string{"notes"}
	s := fuzztest.Must(r.editor(r.addEditor(grant), r.edge.APIURL()).As("ignored", "new printer"))

	result, err := s.Set(ctx, record("p.lab.example.com A 192.0.2.7"))
	if want(t, err, nil); summary(result.Diff) != "+300 192.0.2.7" || result.Version != r.version() || result.Serial != serialOf(t, r.Root) {
		t.Errorf("got %+v", result)
	}
	r.wantServed("p.lab.example.com.", 1)
	history := fuzztest.Must(r.Root.Client.History(ctx, r.zone, client.HistoryOptions{Last: 1}))
	if credits := author.Of(history.Revisions[0].Change).Credits; len(credits) != 1 || credits[0].String() != "editor alice" || credits[0].Message != "new printer" {
		t.Errorf("the change is credited to %+v", credits)
	}
	_, err = s.Add(ctx, record("p.lab.example.com A 192.0.2.8"))
	want(t, err, nil)
	r.wantServed("p.lab.example.com.", 2)

	before := r.version()
	result, err = s.Add(ctx, record("p.lab.example.com A 192.0.2.8"))
	if want(t, err, nil); result.Changed {
		t.Error("adding a record again changed something")
	}
	_, err = s.Set(ctx, record("www.example.com A 192.0.2.1"))
	want(t, err, signer.ErrNotGranted)
	_, err = s.Delete(ctx, record("www.example.com"))
	want(t, err, signer.ErrNotGranted)
	_, err = s.Put(ctx, "example.com", "k", keyspace.Plain{})
	want(t, err, signer.ErrNotGranted)
	_, err = s.Set(ctx, record("p.lab.example.com CNAME www"))
	if wantMessage(t, err, "CNAME beside other data"); r.version() != before {
		t.Error("an edit that did nothing left a version")
	}

	_, err = s.Delete(ctx, record("p.lab.example.com"))
	want(t, err, nil)
	r.wantServed("p.lab.example.com.", 0)
	result, err = s.Put(ctx, "notes", "k", keyspace.Plain{Data: []byte("v")})
	want(t, err, nil)
	if got := fuzztest.Must(r.Root.Client.Get(ctx, result.Keyspace, "k", strict)); string(got.Data) != "v" {
		t.Errorf("the entry is %q", got.Data)
	}
}

func TestAnEditorCanDoNothingElse(t *testing.T) {
	r := newEditorRig(t)
	s, ctx := r.editor(r.addEditor(signer.Editor{Name: "all", Allow: []string{"** ANY"}, AllowKV: []string{"example.com"}}), r.edge.APIURL()), t.Context()
	const zone = "example.com"
	before := r.version()
	for name, attempt := range map[string]func() error{
		"apply": func() error {
			return errorOf(s.Apply(ctx, signer.ApplyOptions{}, proxytest.ZoneFile(t, zone, zoneText(9))))
		},
		"bump":     func() error { return errorOf(s.BumpSerial(ctx, zone, 5)) },
		"rollback": func() error { return errorOf(s.Rollback(ctx, zone, 1)) },
		"remove":   func() error { return errorOf(s.RemoveZone(ctx, zone)) },
		"invite":   func() error { return errorOf(s.Invite(ctx, time.Hour)) },
		"grant":    func() error { return errorOf(s.Grant(ctx, zone, [32]byte{}, time.Now().Add(time.Hour))) },
		"revoke":   func() error { return errorOf(s.Editors().Remove(ctx, "all")) },
		"widen":    func() error { return errorOf(s.Editors().Set(ctx, signer.Editor{Name: "all", Allow: []string{"**"}})) },
		"resign":   func() error { return s.Resign(ctx, zone) },
		"run":      func() error { return s.Run(ctx, signer.DaemonConfig{}) },
		"steer": func() error {
			return errorOf(s.Steer(ctx, signer.Candidate{Name: "www." + zone, Type: "A", Data: [][]string{{"192.0.2.9"}}, Weight: 1}))
		},
		"rotate": func() error { _, _, err := s.Rotate(ctx, zone); return err },
		"policy": func() error {
			_, _, err := s.SetPolicy(ctx, zone, func(p *keyspace.Policy) error { return p.Set("level", "local") })
			return err
		},
		"transact": func() error {
			entry := &signer.Entry{Ref: zone, Name: "k"}
			return errorOf(s.Transact(ctx, func() error { entry.Value = &keyspace.Plain{}; return nil }, entry))
		},
	} {
		t.Run(name, func(t *testing.T) { want(t, attempt(), signer.ErrNotOwner) })
	}
	if r.version() != before {
		t.Error("the zone has changed")
	}
}

func errorOf[T any](_ T, err error) error { return err }

func TestRemovingAnEditorDisturbsNoOther(t *testing.T) {
	r := newEditorRig(t)
	r.runSigner(r.edge.APIURL(), nil)
	ctx, editors := t.Context(), r.Root.Signer.Editors()
	r.Apply("sub.lab.example.com", zoneText(1))
	bob := signer.Editor{Name: "bob", Allow: []string{"www.example.com A"}}
	first, second := r.editor(r.addEditor(alice), r.edge.APIURL()), r.editor(r.addEditor(bob), r.Root.APIURL())
	setAccess(t, r.Root, "private")
	_, _, err := r.Root.Signer.Rotate(ctx, "example.com")
	want(t, err, nil)
	want(t, errorOf(first.Set(ctx, record("a.lab.example.com A 192.0.2.7"))), nil)
	want(t, errorOf(first.Set(ctx, record("a.sub.lab.example.com A 192.0.2.7"))), nil)
	_, _, err = editors.Add(ctx, alice)
	wantMessage(t, err, "has an editor alice already")
	if got := fmt.Sprint(fuzztest.Must(editors.List(ctx))); !strings.Contains(got, "[example.com. sub.lab.example.com.]} {bob [www.example.com A]") {
		t.Errorf("the editors are %s", got)
	}

	want(t, errorOf(editors.Set(ctx, signer.Editor{Name: "alice", Allow: []string{"b.lab.example.com"}})), nil)
	want(t, errorOf(first.Set(ctx, record("a.sub.lab.example.com A 192.0.2.8"))), signer.ErrNotGranted)
	want(t, errorOf(first.Set(ctx, record("a.lab.example.com A 192.0.2.8"))), signer.ErrNotGranted)
	want(t, errorOf(first.Set(ctx, record("b.lab.example.com A 192.0.2.8"))), nil)

	want(t, errorOf(editors.Remove(ctx, "alice")), nil)
	want(t, errorOf(first.Set(ctx, record("b.lab.example.com A 192.0.2.9"))), keyspace.ErrPrivate)
	want(t, errorOf(second.Set(ctx, record("www.example.com A 192.0.2.9"))), nil)
	wantMessage(t, errorOf(editors.Remove(ctx, "alice")), "no keyspace that these keys sign has an editor alice")
}

func TestAnEditorIsToldOfAMissingSigner(t *testing.T) {
	r := newEditorRig(t)
	_, err := r.editor(r.addEditor(alice), r.edge.APIURL()).Set(t.Context(), record("a.lab.example.com A 192.0.2.7"))
	want(t, err, signer.ErrNoSigner)
	wantMessage(t, err, "loko signer")
}

// Each edit reads a count and writes the next, so one that is lost or applied twice shows.
func TestEditorsAndSignersRace(t *testing.T) {
	r := newEditorRig(t)
	r.runSigner(r.Root.APIURL(), nil)
	r.runSigner(r.edge.APIURL(), nil)
	const rounds = 5
	writers := []*signer.Signer{r.edge.Signer}
	for i, p := range r.Proxies {
		writers = append(writers, r.editor(r.addEditor(signer.Editor{Name: fmt.Sprint("e", i), Allow: alice.Allow}), p.APIURL()))
	}
	count := func(name string, records []dns.RR) []dns.RR {
		return append(records, dynRecord(fmt.Sprintf("%s 60 A 192.0.2.%d", name, len(records))))
	}
	var racing sync.WaitGroup
	for i, s := range writers {
		racing.Go(func() {
			for round := range rounds {
				_, editErr := s.Edit(t.Context(), "example.com", []string{"n.lab.example.com"}, count)
				_, addErr := s.Add(t.Context(), record(fmt.Sprintf("m.lab.example.com A 10.0.%d.%d", i, round)))
				if editErr != nil || addErr != nil {
					t.Error(editErr, addErr)
				}
			}
		})
	}
	racing.Wait()
	r.wantServed("n.lab.example.com.", rounds*len(writers))
	r.wantServed("m.lab.example.com.", rounds*len(writers))
}

// Without turns, the near writer gets in a dozen changes during each attempt of the far one.
func TestAFarWriterIsNotStarved(t *testing.T) {
	r := newEditorRig(t, func(c *loko.ProxyConfig) {
		c.LinkDelay = func(string) time.Duration { return 40 * time.Millisecond }
	})
	// An acknowledgement that waited for the far edge would slow the near writer down.
	_, _, err := r.Root.Signer.SetPolicy(t.Context(), "example.com", func(p *keyspace.Policy) error { return p.Set("replicas", "demand") })
	want(t, err, nil)
	ctx, stop := context.WithCancel(t.Context())
	var busy sync.WaitGroup
	defer busy.Wait()
	defer stop()
	busy.Go(func() {
		for i := 0; ctx.Err() == nil; i++ {
			if _, err := r.Root.Signer.Set(ctx, record(fmt.Sprint("near.example.com TXT ", i))); err != nil && ctx.Err() == nil {
				t.Error(err)
			}
		}
	})
	attempts := 0
	_, err = r.edge.Signer.Edit(ctx, "example.com", []string{"far.example.com"}, func(name string, _ []dns.RR) []dns.RR {
		if attempts++; attempts > 8 {
			stop()
		}
		return []dns.RR{dynRecord(name + " 60 A 192.0.2.7")}
	})
	if err != nil || attempts < 2 {
		t.Errorf("after %d attempts: %v", attempts, err)
	}
}
