package zonesync

import (
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/loko-dns/loko/internal/testing/proxytest"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer"
)

const origin = "example.com."

// A rig is a tree, and a data folder for a ledger.
type rig struct {
	*testing.T
	tree *proxytest.Tree
	data string
}

func newRig(t *testing.T) rig {
	t.Parallel()
	return rig{t, proxytest.New(t), t.TempDir()}
}

func (r rig) check(err error) {
	r.Helper()
	if err != nil {
		r.Fatal(err)
	}
}

// file returns a zone file with ten records, and one that holds its name.
func (r rig) file(zone, name string) File {
	text := "$TTL 60\n@ SOA ns admin 1 2 3 4 5\n@ NS ns\n$GENERATE 1-8 host$ A 192.0.2.$\n@ TXT " + name + "\n"
	return File{name, proxytest.ZoneFile(r.T, zone, text)}
}

func (r rig) ledger() *Ledger {
	ledger, _ := OpenLedger(r.data, r.tree.Root.Tree()) // a damaged one is empty
	return ledger
}

func (r rig) start(files ...File) (Report, error) {
	s := New(Files{List: files}, r.ledger(), r.tree.Keys, r.tree.Root.Client, slog.New(slog.DiscardHandler))
	return s.Apply(r.Context(), func() {})
}

// wantStart starts with a file, and checks what becomes of it.
func (r rig) wantStart(name, outcome string) {
	r.Helper()
	report, err := r.start(r.file(origin, name))
	r.check(errors.Join(err, errors.Join(report.Failed...)))
	counts := map[string]int{"applied": report.Applied, "unchanged": report.Unchanged, "withheld": len(report.Withheld)}
	if counts[outcome] != 1 {
		r.Fatalf("file %s should be %s: %+v", name, outcome, report)
	}
}

func (r rig) otherApplies(name string) signer.Result {
	results, err := r.tree.Root.Signer.Apply(r.Context(), signer.ApplyOptions{}, r.file(origin, name).ZoneFile)
	r.check(err)
	return results[0]
}

// loseHistory makes a change that is too large for the zone's log, and takes it back.
func (r rig) loseHistory() {
	text := fmt.Sprintf("$TTL 60\n@ SOA ns admin 1 2 3 4 5\n@ NS ns\n$GENERATE 1-6000 h$ TXT %s\n", strings.Repeat("x", 200))
	_, err := r.tree.Root.Signer.Apply(r.Context(), signer.ApplyOptions{}, proxytest.ZoneFile(r.T, origin, text))
	r.check(err)
	r.otherApplies("theirs")
}

func (r rig) setEntry(e entry) {
	ledger := r.ledger()
	ledger.put(origin, e)
	r.check(ledger.save())
}

func TestLedgerNeedsNoHistory(t *testing.T) {
	r := newRig(t)
	r.wantStart("a", "applied")
	r.loseHistory()
	r.wantStart("a", "unchanged")
	r.wantStart("b", "applied")
	r.wantStart("a", "applied")
}

func TestHistoryStandsInForADamagedLedger(t *testing.T) {
	r := newRig(t)
	r.wantStart("a", "applied")
	r.otherApplies("theirs")
	for _, text := range []string{"", `{"format":1,"zones":`, `{"format":2}`} {
		r.check(os.WriteFile(filepath.Join(r.data, ledgerName), []byte(text), 0o600))
		if _, err := OpenLedger(r.data, keyspace.ID{}); err == nil {
			t.Errorf("%q passes for a ledger", text)
		}
		r.wantStart("a", "unchanged")
	}
}

func TestWithNeitherLedgerNorHistory(t *testing.T) {
	r := newRig(t)
	r.otherApplies("a")
	r.loseHistory()

	// A half-saved file must not make the whole one look like an edit.
	report, err := r.start(File{"half", proxytest.ZoneFile(t, origin, "@ 60 SOA ns admin 1 2 3 4 5\n@ 60 NS ns\n")})
	if err != nil || len(report.Withheld) != 1 {
		t.Fatal(report, err)
	}
	r.wantStart("a", "withheld")
	r.wantStart("a", "withheld")
	r.wantStart("b", "applied")
}

func TestNewProxyAppliesItsFile(t *testing.T) {
	r := newRig(t)
	r.otherApplies("theirs")
	r.loseHistory()
	r.check(CreateLedger(r.data, r.tree.Root.Tree()))
	r.wantStart("a", "applied")
}

func TestCrashWithAChangePending(t *testing.T) {
	for name, c := range map[string]struct {
		meanwhile     func(rig)
		file, outcome string
	}{
		"never sent":             {func(r rig) { r.otherApplies("theirs") }, "b", "applied"},
		"never sent, taken back": {func(r rig) { r.otherApplies("theirs") }, "a", "unchanged"},
		"committed":              {func(r rig) { r.otherApplies("b"); r.otherApplies("theirs") }, "b", "unchanged"},
		"committed, taken back":  {func(r rig) { r.otherApplies("b") }, "a", "applied"},
		"unknown":                {func(r rig) { r.otherApplies("b"); r.loseHistory() }, "b", "withheld"},
	} {
		t.Run(name, func(t *testing.T) {
			r := newRig(t)
			r.wantStart("a", "applied")
			e := r.ledger().get(origin)
			e.Pending = mark{r.file(origin, "b").Digest(), e.Applied.Version}
			r.setEntry(e)
			c.meanwhile(r)
			r.wantStart(c.file, c.outcome)
		})
	}
}

func TestZoneOlderThanTheLedger(t *testing.T) {
	r := newRig(t)
	restored := r.otherApplies("a")
	r.setEntry(entry{Applied: mark{r.file(origin, "b").Digest(), restored.Version + 5}})
	r.wantStart("b", "withheld")
	r.otherApplies("b")
	r.wantStart("b", "unchanged")
}

// Applying the file would start a second history beside the one that a late proxy may bring back.
func TestZoneThatARestoreLostWhole(t *testing.T) {
	r := newRig(t)
	r.setEntry(entry{Applied: mark{r.file(origin, "a").Digest(), 5}})
	r.wantStart("a", "withheld")
	r.wantStart("a", "withheld")
	r.wantStart("b", "applied")
}

func TestNothingIsAppliedThatCannotBeRecorded(t *testing.T) {
	r := newRig(t)
	before := r.otherApplies("a")
	r.data = filepath.Join(r.data, "absent")
	if _, err := r.start(r.file(origin, "b")); err == nil {
		t.Error("the failure was not reported")
	}
	if after := r.otherApplies("a"); after.Version != before.Version {
		t.Error("the file was applied")
	}
}

func TestOneFailureHoldsUpNoOtherFile(t *testing.T) {
	r := newRig(t)
	stranger, err := signer.EnsureKeys(t.TempDir())
	r.check(err)
	theirs := signer.New(stranger, r.tree.Root.Client)
	id, err := theirs.KeyspaceID(t.Context(), origin)
	r.check(err)
	_, err = r.tree.Root.Signer.Admit(t.Context(), origin, id)
	r.check(err)
	_, _ = theirs.Apply(t.Context(), signer.ApplyOptions{}, r.file(origin, "theirs").ZoneFile) // stored, not yet served
	_, err = r.tree.Root.Signer.Admit(t.Context(), origin, id)
	r.check(err)

	files := []File{r.file(origin, "ours")}
	for i := range 6 {
		files = append(files, r.file(fmt.Sprintf("z%d.example.", i), "ours"))
	}
	report, err := r.start(files...)
	if err != nil || report.Applied != 6 || len(report.Failed) != 1 || !errors.Is(report.Failed[0], signer.ErrNotOwner) {
		t.Fatal(report, err)
	}
}
