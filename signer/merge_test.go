package signer_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/serial"
	"github.com/loko-dns/loko/internal/edit"
	"github.com/loko-dns/loko/internal/testing/proxytest"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer"
	"github.com/loko-dns/loko/signer/internal/commit"
	"github.com/loko-dns/loko/signer/internal/keyring"
)

// A mergeRig is a tree with the zone example.com.
type mergeRig struct {
	*testing.T
	tree  *proxytest.Tree
	owner *signer.Signer
}

func newMergeRig(t *testing.T, lines ...string) mergeRig {
	t.Parallel()
	tree := proxytest.New(t)
	r := mergeRig{t, tree, tree.Root.Signer}
	r.merge(r.owner, r.file("git", zoneText(1, lines...)), "")
	return r
}

func (r mergeRig) file(source, text string) *signer.ZoneFile {
	return proxytest.ZoneFile(r.T, "example.com", text).WithSource(source).WithMerge(signer.PreferNeither)
}

// merge merges a file. If a failure is given, the error must contain it.
func (r mergeRig) merge(s *signer.Signer, file *signer.ZoneFile, failure string) signer.Result {
	r.Helper()
	results, err := s.Apply(r.Context(), signer.ApplyOptions{}, file)
	if (err == nil) != (failure == "") || !strings.Contains(fmt.Sprint(err), failure) {
		r.Fatalf("got error %v, want %q", err, failure)
	}
	if err != nil {
		return signer.Result{}
	}
	return results[0]
}

func (r mergeRig) wantDiff(result signer.Result, diff string) {
	r.Helper()
	if got := summary(result.Diff); got != diff {
		r.Fatalf("got diff %q, want %q", got, diff)
	}
}

func (r mergeRig) set(line string) {
	r.Helper()
	_, err := r.owner.Set(r.Context(), record(line))
	want(r.T, err, nil)
}

func (r mergeRig) export() string {
	var text strings.Builder
	want(r.T, r.tree.Root.Client.Export(r.Context(), &text, "example.com", strict), nil)
	return text.String()
}

// editor adds an editor, and runs a signer for it.
func (r mergeRig) editor(name, rule string) *signer.Signer {
	key, _, err := r.owner.Editors().Add(r.Context(), signer.Editor{Name: name, Allow: []string{rule}})
	want(r.T, err, nil)
	keys, err := signer.OpenEditorKey(key)
	want(r.T, err, nil)
	(&daemonRig{Tree: r.tree, t: r.T}).start(updates())
	return signer.New(keys, r.tree.Root.NewClient())
}

func (r mergeRig) savePlan(s *signer.Signer, file *signer.ZoneFile) string {
	var text bytes.Buffer
	_, err := s.WritePlan(r.Context(), &text, file)
	want(r.T, err, nil)
	path := filepath.Join(r.TempDir(), "plan")
	want(r.T, os.WriteFile(path, text.Bytes(), 0o600), nil)
	return path
}

func TestEditorMergesIntoASignedZone(t *testing.T) {
	r := newMergeRig(t, "www A 192.0.2.1")
	_, err := r.owner.StartSigning(t.Context(), "example.com", signer.DefaultAlgorithm)
	want(t, err, nil)
	ci := r.editor("ci", "**.example.com")
	r.wantDiff(r.merge(ci, r.file("ci", zoneText(1, "www A 192.0.2.1", "a A 192.0.2.2")), ""), "+60 192.0.2.2")
	r.set("laptop.example.com A 192.0.2.9")
	second := r.file("ci", zoneText(2, "a A 192.0.2.3"))
	r.wantDiff(r.merge(ci, second, ""), "-60 192.0.2.2 +60 192.0.2.3 -60 192.0.2.1")
	version := r.merge(ci, second, "").Version
	if again := r.merge(ci, second, ""); again.Changed || again.Version != version {
		t.Errorf("the same file made version %d after %d", again.Version, version)
	}
	if text := r.export(); !strings.Contains(text, "laptop") || !strings.Contains(text, "a.example.com.\t60\tIN\tRRSIG") {
		t.Errorf("the zone is\n%s", text)
	}

	r.merge(ci, r.file("ci", zoneText(2, "a A 192.0.2.3", "@ NS other")), "its grant allows '**.example.com'")
	r.merge(ci, r.file("new", strings.Replace(zoneText(2), "7200", "7300", 1)), "its grant allows '**.example.com'")
	r.merge(ci, proxytest.ZoneFile(t, "example.com", zoneText(1)), "add --merge")
	r.merge(ci, proxytest.ZoneFile(t, "example.org", zoneText(1)).WithMerge(""), "cannot create zone")
	r.merge(ci, second.WithDNSSEC(signer.DefaultAlgorithm), "leave out --dnssec")

	keyless := signer.New(nil, r.tree.Root.NewClient())
	results, err := ci.ApplyPlan(t.Context(), r.savePlan(keyless, r.file("ci", zoneText(3, "b A 192.0.2.4"))), false)
	want(t, err, nil)
	r.wantDiff(results[0], "-60 192.0.2.3 +60 192.0.2.4")
	_, err = ci.ApplyPlan(t.Context(), r.savePlan(keyless, r.file("ci", zoneText(3, "sub NS other"))), false)
	want(t, err, edit.ErrNotGranted)
}

func TestEditorsBaseRemovesNothingOutsideItsGrant(t *testing.T) {
	r := newMergeRig(t, "www A 192.0.2.1")
	r.set("mail.example.com A 192.0.2.25")
	lab := r.editor("lab", "**.lab.example.com")

	// It merges a whole export twice, under the owner's source.
	text := r.export()
	r.set("mail.example.com A 192.0.2.26")
	r.wantDiff(r.merge(lab, r.file("git", text+"a.lab 60 A 192.0.2.2\n"), ""), "+60 192.0.2.2")
	r.wantDiff(r.merge(lab, r.file("git", text+"a.lab 60 A 192.0.2.3\n"), ""), "-60 192.0.2.2 +60 192.0.2.3")
	r.merge(lab, r.file("git", strings.Replace(text, "192.0.2.1", "192.0.2.7", 1)), "its grant allows")

	// The owner's file lacks mail, which the editor only saw, and www, which the owner wrote.
	r.set("mail.example.com A 192.0.2.25")
	result := r.merge(r.owner, r.file("git", zoneText(1, "a.lab A 192.0.2.3")), "")
	r.wantDiff(result, "-60 192.0.2.1")
	if !strings.Contains(fmt.Sprint(result.Warnings), "mail.example.com.") {
		t.Errorf("no warning of what was kept: %q", result.Warnings)
	}
}

func TestExportIsTheBaseOnce(t *testing.T) {
	r := newMergeRig(t, "www A 192.0.2.1", "old A 192.0.2.2", "mail A 192.0.2.3")
	text := regexp.MustCompile(`old\..*\n`).ReplaceAllString(r.export(), "")
	r.set("mail.example.com A 192.0.2.4")
	r.set("laptop.example.com A 192.0.2.9")
	r.wantDiff(r.merge(r.owner, r.file("mine", text+"new 60 A 192.0.2.5\n"), ""), "+60 192.0.2.5 -60 192.0.2.2")

	// Against the export, this would remove old again and leave new.
	r.set("old.example.com A 192.0.2.2")
	r.wantDiff(r.merge(r.owner, r.file("mine", text), ""), "-60 192.0.2.5")

	before := r.export()
	r.merge(r.owner, r.file("other", strings.Replace(text, "version 1 ", "version 2 ", 1)), "history is another")
	r.merge(r.owner, r.file("other", strings.Replace(text, "version 1 ", "version 999 ", 1)), "nothing was changed")
	r.merge(r.owner, r.file("other", strings.Replace(text, "history ", "history x", 1)), "damaged")
	if after := r.export(); after != before {
		t.Errorf("the zone went from\n%s\nto\n%s", before, after)
	}
}

func TestMergeAgainIfWhatItTouchesChanges(t *testing.T) {
	r := newMergeRig(t, "www A 192.0.2.1")
	rivals := []string{"www.example.com A 192.0.2.9", "other.example.com A 192.0.2.9"}
	meddle := func(*signer.ZoneFile, signer.Result) error {
		_, err := r.owner.Add(t.Context(), record(rivals[0]))
		rivals = rivals[1:]
		return err
	}
	_, err := r.owner.Apply(t.Context(), signer.ApplyOptions{Approve: meddle}, r.file("git", zoneText(1, "www A 192.0.2.2")))
	want(t, err, nil)
	if got := fmt.Sprint(lookup(t, r.tree.Root, "www.example.com", dns.TypeA)); len(rivals) > 0 ||
		!strings.Contains(got, "192.0.2.2") || !strings.Contains(got, "192.0.2.9") || strings.Contains(got, "192.0.2.1") {
		t.Errorf("www has %s, and %d rivals did not run", got, len(rivals))
	}
}

func TestPresignedZoneTakesPlansButNoMerge(t *testing.T) {
	t.Parallel()
	z := newSignedZone(t, "www A 192.0.2.1")
	first := z.export()
	_, err := z.tree.Root.Signer.Set(t.Context(), record("new."+signedOrigin+" A 192.0.2.2"))
	want(t, err, nil)
	second := proxytest.ZoneFile(t, signedOrigin, z.export())

	tree := proxytest.New(t)
	r := mergeRig{t, tree, tree.Root.Signer}
	r.merge(r.owner, second.WithMerge(""), "presigned")
	tree.Apply(signedOrigin, first)
	r.merge(r.owner, second.WithMerge(""), "presigned")
	_, err = r.owner.ApplyPlan(t.Context(), r.savePlan(r.owner, second), false)
	want(t, err, nil)
	left, err := r.owner.Plan(t.Context(), second)
	want(t, err, nil)
	r.wantDiff(left, "")
}

// A meter counts the bytes that a client receives.
type meter struct{ received atomic.Int64 }

func (m *meter) RoundTrip(request *http.Request) (*http.Response, error) {
	response, err := http.DefaultTransport.RoundTrip(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	m.received.Add(int64(len(body)))
	response.Body = io.NopCloser(bytes.NewReader(body))
	return response, err
}

func TestLargeZoneIsNotReadAgain(t *testing.T) {
	const hosts = "$GENERATE 1-20000 h$ A 192.0.2.1"
	r := newMergeRig(t, hosts)
	var m meter
	conn, err := client.New(r.tree.Root.Client.URL(), client.Options{HTTPClient: &http.Client{Transport: &m}})
	want(t, err, nil)
	s := signer.New(r.tree.Keys, conn)
	zone, err := conn.Zone(t.Context(), "example.com", strict)
	want(t, err, nil)
	state, err := r.tree.Root.Client.Read(t.Context(), zone.Keyspace, strict, keyspace.Prefix([]byte("d")))
	want(t, err, nil)
	size := state.Tree().Size()

	r.wantDiff(r.merge(s, r.file("git", zoneText(1, hosts, "new A 192.0.2.2")), ""), "+60 192.0.2.2")
	if got := m.received.Swap(0); got > size/4 {
		t.Errorf("a merge of one line read %d bytes of a zone of %d", got, size)
	}

	// A plain apply that loses twice catches up by the log.
	losses := 0
	meddle := func(*signer.ZoneFile, signer.Result) error {
		if losses++; losses > 2 {
			return nil
		}
		_, err := r.owner.Set(t.Context(), record(fmt.Sprintf("r%d.example.com A 192.0.2.9", losses)))
		return err
	}
	_, err = s.Apply(t.Context(), signer.ApplyOptions{Approve: meddle},
		proxytest.ZoneFile(t, "example.com", zoneText(1, hosts)))
	want(t, err, nil)
	if got := m.received.Load(); losses != 3 || got > 2*size {
		t.Errorf("%d attempts read %d bytes of a zone of %d", losses, got, size)
	}
}

func TestFollowedZoneMergesOnlyOnceChangedHere(t *testing.T) {
	r := newMergeRig(t)
	zone, err := r.tree.Root.Client.Zone(t.Context(), "example.com", strict)
	want(t, err, nil)
	authority, err := (*keyring.Ring)(r.tree.Keys).Authority(r.tree.Root.Tree(), zone.Origin)
	want(t, err, nil)
	_, err = commit.New(r.tree.Root.Client).Commit(t.Context(), commit.Target{Authority: authority, Admission: zone.Directory},
		[]keyspace.Span{serial.Followed.Span()}, commit.Always(serial.Followed.Edit(serialOf(t, r.tree.Root), nil)))
	want(t, err, nil)
	file := r.file("git", zoneText(1, "www A 192.0.2.1"))
	r.merge(r.owner, file, "follows a primary")
	r.set("new.example.com A 192.0.2.2")
	r.wantDiff(r.merge(r.owner, file, ""), "+60 192.0.2.1")
}

func TestExportThatHistoryHasLost(t *testing.T) {
	t.Parallel()
	tree := proxytest.New(t, func(c *loko.ProxyConfig) { c.HistorySize = 1 << 20 })
	r := mergeRig{t, tree, tree.Root.Signer}
	tree.Apply("example.com", zoneText(1))
	text := r.export() + "new 60 A 192.0.2.5\n"
	for _, letter := range []string{"x", "y"} { // each change is more than is kept
		tree.Apply("example.com", zoneText(1, "$GENERATE 1-6000 h$ TXT "+strings.Repeat(letter, 200)))
	}
	proxytest.Eventually(t, func() error {
		if _, err := r.owner.Plan(t.Context(), r.file("mine", text)); !errors.Is(err, client.ErrVersionGone) {
			return fmt.Errorf("history still reaches the export: %w", err)
		}
		return nil
	})
	r.merge(r.owner, r.file("mine", text), "nothing was changed")
	text = regexp.MustCompile(`; loko export.*`).ReplaceAllString(text, "")
	r.wantDiff(r.merge(r.owner, r.file("mine", text), ""), "+60 192.0.2.5")
}
