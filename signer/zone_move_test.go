package signer_test

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/testing/fuzztest"
	"github.com/loko-dns/loko/internal/testing/proxytest"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer"
)

func (r *editorRig) newOwner() (*signer.Keys, *signer.Signer) {
	keys := fuzztest.Must(signer.EnsureKeys(r.t.TempDir()))
	return keys, signer.New(keys, r.dial(r.Root.APIURL()))
}

func TestAMoveLosesNoAnswerAndNoChange(t *testing.T) {
	r := newEditorRig(t)
	ctx, old := t.Context(), r.Root.Signer
	editor := r.editor(r.addEditor(alice), r.edge.APIURL())
	before := fuzztest.Must(old.Signing(ctx, "example.com"))
	keys, owner := r.newOwner()

	moving, stop := context.WithCancel(ctx)
	var acknowledged []string
	var running sync.WaitGroup
	running.Go(func() {
		for moving.Err() == nil {
			r.wantServed("www.example.com.", 1)
		}
	})
	writer := signer.New(r.Keys, r.dial(r.edge.APIURL()))
	running.Go(func() {
		for i := 0; moving.Err() == nil; i++ {
			name := fmt.Sprintf("h%d.example.com.", i)
			if _, err := writer.Set(ctx, record(name+" A 192.0.2.2")); err == nil {
				acknowledged = append(acknowledged, name)
			}
		}
	})
	proxytest.Eventually(t, func() error { return errorOf(r.Root.Client.Lookup(ctx, "h0.example.com", dns.TypeA, strict)) })
	moved, err := old.ZoneMove("example.com").To(ctx, keys, false)
	stop()
	running.Wait()
	want(t, err, nil)
	for _, name := range acknowledged {
		r.wantServed(name, 1)
	}

	after := fuzztest.Must(owner.Signing(ctx, "example.com"))
	if moved.Keyspace == r.zone || after.DS[0].String() != before.DS[0].String() {
		t.Errorf("moved to %s, and from %+v to %+v", moved.Keyspace, before, after)
	}
	want(t, errorOf(old.Set(ctx, record("late.example.com A 192.0.2.2"))), signer.ErrNotOwner)
	r.Keys = keys
	r.runSigner(r.Root.APIURL(), nil)
	want(t, errorOf(editor.Set(ctx, record("printer.lab.example.com A 192.0.2.2"))), nil)
	r.wantServed("printer.lab.example.com.", 1)
	if again := fuzztest.Must(old.ZoneMove("example.com").To(ctx, keys, true)); again.Changed || len(again.Warnings) != 1 {
		t.Errorf("a second run gave %+v", again)
	}
}

func TestAMoveWaitsForTheOperator(t *testing.T) {
	r := newEditorRig(t)
	ctx, operator := t.Context(), r.Root.Signer.ZoneMove("example.com")
	firstKeys, first := r.newOwner()
	want(t, errorOf(operator.To(ctx, firstKeys, false)), nil)
	secondKeys, second := r.newOwner()
	id := fuzztest.Must(second.KeyspaceID(ctx, "example.com"))
	move := first.ZoneMove("example.com")
	set := func(s *signer.Signer) error {
		return errorOf(s.Add(ctx, record(fmt.Sprint("example.com TXT ", time.Now().UnixNano()))))
	}
	wantAdmission := func(served bool) {
		t.Helper()
		if got, err := operator.Admit(ctx, id); (got.Keyspace == id) != served || err != nil {
			t.Fatalf("served: %v, %v", got, err)
		}
	}

	wantFailure(t, errorOf(move.To(ctx, secondKeys, false)), "nothing has changed yet")
	want(t, set(first), nil)
	wantAdmission(false)
	wantAdmission(false)
	want(t, errorOf(move.To(ctx, secondKeys, false)), signer.ErrNotOperator)
	wantFailure(t, set(first), "--cancel")

	want(t, errorOf(move.Cancel(ctx)), nil)
	want(t, set(first), nil)
	wantFailure(t, errorOf(operator.Admit(ctx, id)), "has changed since it was copied")
	want(t, errorOf(move.To(ctx, secondKeys, false)), signer.ErrNotOperator)
	wantAdmission(true)
	want(t, set(second), nil)
	if got := lookup(t, r.edge, "example.com", dns.TypeTXT); len(got) != 3 {
		t.Errorf("the zone has %v", got)
	}

	// The zone can go back to a keyspace that it has left, and by a working key alone.
	key := fuzztest.Must(r.Keys.Issue(signer.KeyRequest{Tree: r.Root.Tree(), Name: "example.com", Number: 1}))
	path := filepath.Join(t.TempDir(), "working.key")
	want(t, key.WriteFile(path), nil)
	id = r.zone
	wantAdmission(false)
	want(t, errorOf(second.ZoneMove("example.com").To(ctx, fuzztest.Must(signer.OpenKeyFile(path)), false)), signer.ErrNotOperator)
	wantAdmission(true)
	want(t, set(r.Root.Signer), nil)
	r.wantServed("www.example.com.", 1)
}

func TestAMoveFromAStolenSeed(t *testing.T) {
	r := newEditorRig(t)
	ctx := t.Context()
	editor := r.editor(r.addEditor(alice), r.edge.APIURL())
	want(t, r.Root.Signer.RollKey(ctx, "example.com", signer.ZSK), nil)
	pending := fuzztest.Must(r.Root.Signer.Signing(ctx, "example.com")).Keys[2]
	thiefs := writeTemp(t, "257 3 13 "+strings.Repeat("A", 86)+"==")
	want(t, r.Root.Signer.ZoneSigning("example.com").AddPeer(ctx, thiefs), nil)
	want(t, r.Root.Signer.RequestUnsigned(ctx, "example.com", true), nil)
	keys, owner := r.newOwner()
	moved := fuzztest.Must(r.Root.Signer.ZoneMove("example.com").To(ctx, keys, true))
	for _, text := range []string{"editor alice is dropped", "only a new tree", "is departing", "stays signed"} {
		if !strings.Contains(strings.Join(moved.Warnings, "\n"), text) {
			t.Errorf("want %q among %q", text, moved.Warnings)
		}
	}
	status := fuzztest.Must(owner.Signing(ctx, "example.com"))
	if got := stages(status.Keys); got != "ksk:active zsk:active ksk:published zsk:offered" || status.Keys[3].Tag == pending.Tag {
		t.Errorf("the keys are %+v", status.Keys)
	}
	if status.Leaving || len(status.DS) != 1 {
		t.Errorf("the parent is to hold %v", status.DS)
	}
	wantFailure(t, errorOf(editor.Set(ctx, record("printer.lab.example.com A 192.0.2.2"))), "alice")
	r.wantServed("www.example.com.", 1)
}

func TestAThiefWhoWritesOnCannotHoldUpAMove(t *testing.T) {
	r := newEditorRig(t)
	ctx, operator := t.Context(), r.Root.Signer.ZoneMove("example.com")
	stolen, thief := r.newOwner()
	want(t, errorOf(operator.To(ctx, stolen, false)), nil)
	keys, owner := r.newOwner()
	id := fuzztest.Must(owner.KeyspaceID(ctx, "example.com"))
	want(t, errorOf(operator.Admit(ctx, id)), nil)
	want(t, errorOf(thief.ZoneMove("example.com").To(ctx, keys, true)), signer.ErrNotOperator)
	want(t, errorOf(thief.ZoneMove("example.com").Cancel(ctx)), nil)
	want(t, errorOf(thief.Set(ctx, record("forged.example.com A 192.0.2.66"))), nil)
	if moved := fuzztest.Must(operator.Admit(ctx, id)); !strings.Contains(fmt.Sprint(moved.Warnings), "loko zone bump") {
		t.Errorf("got %+v", moved)
	}
	r.wantServed("forged.example.com.", 0)
}

func TestAMoveWithinAView(t *testing.T) {
	r := newEditorRig(t)
	ctx, inside := t.Context(), r.Root.Signer.InView("inside")
	want(t, errorOf(r.Root.Signer.PutView(ctx, signer.View{Name: "inside", Keys: []string{"office"}})), nil)
	want(t, errorOf(inside.Set(ctx, record("secret.example.com A 10.0.0.1"))), nil)
	keys, owner := r.newOwner()
	moved := fuzztest.Must(inside.ZoneMove("example.com").To(ctx, keys, false))
	if !strings.Contains(strings.Join(moved.Warnings, "\n"), "public zone example.com. stays") {
		t.Errorf("the warnings are %q", moved.Warnings)
	}
	want(t, errorOf(owner.InView("inside").Delete(ctx, record("secret.example.com A 10.0.0.1"))), nil)
	want(t, errorOf(r.Root.NewClient().Read(ctx, moved.Keyspace, strict)), keyspace.ErrPrivate)
	want(t, errorOf(r.Root.Signer.Set(ctx, record("public.example.com A 192.0.2.2"))), nil)
}

func TestAMoveRefusesALargeValueBeforeItStarts(t *testing.T) {
	r := newEditorRig(t)
	ctx, s := t.Context(), r.Root.Signer
	const size = 2 << 20
	want(t, errorOf(s.PutFrom(ctx, "example.com", "big", io.NewSectionReader(bytes.NewReader(make([]byte, size)), 0, size))), nil)
	keys, _ := r.newOwner()
	wantFailure(t, errorOf(s.ZoneMove("example.com").To(ctx, keys, false)), `"big"`)
	want(t, errorOf(s.Set(ctx, record("new.example.com A 192.0.2.2"))), nil)
}
