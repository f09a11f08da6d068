package zonesync

import (
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"strings"
	"testing"

	"github.com/loko-dns/loko/internal/testing/proxytest"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer"
)

// serve starts with the file that has a name, always at one path.
func (r rig) serve(merge bool, file File) Report {
	r.Helper()
	file.Path = "zones/example.com.zone"
	files := Files{List: []File{file}, Merge: merge, Author: AuthorOn(filepath.Base(r.data))}
	s := New(files, r.ledger(), r.tree.Keys, r.tree.Root.Client, slog.New(slog.DiscardHandler))
	report, err := s.Apply(r.Context(), func() {})
	r.check(errors.Join(err, errors.Join(report.Failed...)))
	return report
}

func (r rig) set(name, rrtype, data string) {
	_, err := r.tree.Root.Signer.Set(r.Context(), signer.Record{Name: name, Type: rrtype, Data: []string{data}})
	r.check(err)
}

func (r rig) export() string {
	var text strings.Builder
	r.check(r.tree.Root.Client.Export(r.Context(), &text, origin, keyspace.Level{}))
	return text.String()
}

// wantZone checks that the zone has a word, and lacks another.
func (r rig) wantZone(has, lacks string) {
	r.Helper()
	if text := r.export(); !strings.Contains(text, has) || strings.Contains(text, lacks) {
		r.Fatalf("the zone should have %s and lack %s:\n%s", has, lacks, text)
	}
}

func (r rig) wantWarning(report Report, text string) {
	r.Helper()
	if !strings.Contains(fmt.Sprint(report.Warnings), text) {
		r.Fatalf("no warning of %q: %+v", text, report)
	}
}

func TestSwitchingToMergeAndBack(t *testing.T) {
	r := newRig(t)
	r.serve(false, r.file(origin, "a"))
	r.set("laptop."+origin, "A", "192.0.2.99")
	r.set("host1."+origin, "A", "192.0.2.98")
	if report := r.serve(true, r.file(origin, "a")); report.Unchanged != 1 {
		t.Fatalf("%+v", report)
	}
	r.serve(true, r.file(origin, "b"))
	r.wantZone("laptop", `"a"`)
	r.wantZone("192.0.2.98", "192.0.2.1\n")

	r.set(origin, "TXT", "theirs")
	r.wantWarning(r.serve(true, r.file(origin, "c")), "the file wins a conflict")
	r.wantZone(`"c"`, "theirs")

	r.wantWarning(r.serve(false, r.file(origin, "b")), "last written by")
	r.wantZone(`"b"`, "laptop")
	r.serve(true, r.file(origin, "c"))
	r.wantZone(`"c"`, `"b"`)
}

func TestHalfSavedFileIsNotMerged(t *testing.T) {
	r := newRig(t)
	r.serve(true, r.file(origin, "a"))
	cut := File{ZoneFile: proxytest.ZoneFile(t, origin, "$TTL 60\n@ SOA ns admin 1 2 3 4 5\n@ NS ns\n")}
	const advice = "loko apply --merge --source serve:example.com.zone zones/example.com.zone"
	if report := r.serve(true, cut); !strings.Contains(fmt.Sprint(report.Withheld), advice) {
		t.Fatalf("%+v", report)
	}
	r.serve(true, r.file(origin, "b"))
	r.wantZone("host8", `"a"`)
}

func TestSignedFileIsMergedOnlyIfSignedHere(t *testing.T) {
	r := newRig(t)
	r.serve(true, r.file(origin, "a"))
	_, err := r.tree.Root.Signer.StartSigning(t.Context(), origin, signer.DefaultAlgorithm)
	r.check(err)
	signed := File{ZoneFile: proxytest.ZoneFile(t, origin, r.export())}
	r.set("laptop."+origin, "A", "192.0.2.99")
	r.serve(true, signed)
	r.wantZone("laptop", `"b"`)

	elsewhere := rig{t, proxytest.New(t), t.TempDir()}
	elsewhere.serve(true, signed)
	elsewhere.wantZone("RRSIG", "laptop")
}

func TestFileAppliedByHandIsNotMergedAgain(t *testing.T) {
	r := newRig(t)
	r.serve(true, r.file(origin, "a"))
	_, err := r.tree.Root.Signer.Apply(t.Context(), signer.ApplyOptions{}, r.file(origin, "b").ZoneFile)
	r.check(err)
	r.set(origin, "TXT", "later")
	r.serve(true, r.file(origin, "b"))
	r.wantZone("later", `"b"`)

	// It has become the base.
	r.set(origin, "TXT", "b")
	r.serve(true, r.file(origin, "c"))
	r.wantZone(`"c"`, `"b"`)
}

func TestTwoProxiesWithFilesOfOneName(t *testing.T) {
	one := newRig(t)
	two := rig{t, one.tree, t.TempDir()}

	// Copies of one file may change on either first.
	for _, name := range []string{"a", "b", "c"} {
		one.serve(true, one.file(origin, name))
		two.serve(true, two.file(origin, name))
		one, two = two, one
	}
	one.wantZone(`"c"`, `"b"`)

	other := rig{t, one.tree, t.TempDir()}
	report := other.serve(true, other.file(origin, "other"))
	if !strings.Contains(fmt.Sprint(report.Withheld), "was last merged by key holder serve on") {
		t.Errorf("%+v", report)
	}
	one.wantZone(`"c"`, "other")
}
