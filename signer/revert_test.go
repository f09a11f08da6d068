package signer_test

import (
	"strings"
	"testing"

	"github.com/loko-dns/loko/internal/testing/fuzztest"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer"
)

func TestAnEditorRevertsWithinItsGrant(t *testing.T) {
	r, ctx := newEditorRig(t), t.Context()
	owner := r.Root.Signer
	editor := r.editor(r.addEditor(alice), r.edge.APIURL())
	r.runSigner(r.Root.APIURL(), nil)
	add := func(name, address string) uint64 {
		return fuzztest.Must(owner.Add(ctx, signer.Record{Name: name, Type: "A", Data: []string{address}})).Version
	}
	inside := add("pc.lab.example.com", "192.0.2.7")
	add("pc.lab.example.com", "192.0.2.8")
	outside := add("www.example.com", "192.0.2.9")
	steered := fuzztest.Must(owner.Steer(ctx, signer.Candidate{
		Name: "pc.lab.example.com", Type: "A", Data: [][]string{{"192.0.2.10"}}, Region: "far", Weight: 1,
	})).Version

	for _, version := range []uint64{outside, steered} {
		_, err := editor.Revert(ctx, "example.com", version)
		want(t, err, signer.ErrNotGranted)
	}
	r.wantServed("www.example.com.", 2)
	_, err := editor.Revert(ctx, "example.com", inside)
	want(t, err, nil)
	r.wantServed("pc.lab.example.com.", 1)
	last := fuzztest.Must(owner.Log(ctx, "pc.lab.example.com", 1, keyspace.Level{}))[0]
	if a := last.Authors[0]; a.Kind != "editor" || a.Name != "alice" || !strings.HasPrefix(a.Message, "revert version") {
		t.Errorf("the revert is by %+v", a)
	}
}

func TestRevertOfTheSOAKeepsTheSerialGoing(t *testing.T) {
	r, ctx := newEditorRig(t), t.Context()
	owner := r.Root.Signer
	set := func(refresh string) signer.Result {
		data := "ns.example.com. admin.example.com. 1 " + refresh + " 900 86400 300"
		return fuzztest.Must(owner.Set(ctx, signer.Record{Name: "example.com", Type: "SOA", Data: strings.Fields(data)}))
	}
	first, second := set("1111"), set("2222")
	later := fuzztest.Must(owner.Set(ctx, signer.Record{Name: "www.example.com", Type: "A", Data: []string{"192.0.2.2"}}))
	_, err := owner.Revert(ctx, "example.com", first.Version)
	want(t, err, signer.ErrRevertConflict)
	result := fuzztest.Must(owner.Revert(ctx, "example.com", second.Version))
	if soa := result.Diff.Added()[0].String(); !strings.Contains(soa, " 1111 ") || result.Serial != later.Serial+1 {
		t.Errorf("after serial %d came %d, with %s", later.Serial, result.Serial, soa)
	}
}

func TestARevertedMergeIsAnEditOfTheZone(t *testing.T) {
	r, ctx := newMergeRig(t, "www A 192.0.2.1", "old A 192.0.2.2"), t.Context()
	fuzztest.Must(r.owner.StartSigning(ctx, "example.com", signer.DefaultAlgorithm))
	merge := func(lines ...string) signer.Result { return r.merge(r.owner, r.file("git", zoneText(1, lines...)), "") }
	mistake := merge("www A 192.0.2.66", "new A 192.0.2.3").Version
	r.set("laptop.example.com A 192.0.2.9")

	reverted := fuzztest.Must(r.owner.Revert(ctx, "example.com", mistake))
	r.wantDiff(reverted, "-60 192.0.2.3 +60 192.0.2.2 -60 192.0.2.66 +60 192.0.2.1")
	if warnings := strings.Join(reverted.Warnings, "\n"); !strings.Contains(warnings, `came from "git"`) {
		t.Errorf("the warnings are %q", warnings)
	}
	r.wantDiff(merge("www A 192.0.2.66", "new A 192.0.2.3"), "")
	r.wantDiff(merge("www A 192.0.2.66", "new A 192.0.2.3", "more A 192.0.2.4"), "+60 192.0.2.4")
	r.wantDiff(merge("www A 192.0.2.1", "old A 192.0.2.2", "more A 192.0.2.4"), "")
	r.wantDiff(merge("www A 192.0.2.1", "more A 192.0.2.4"), "-60 192.0.2.2")
}
