package signer_test

import (
	"strings"
	"testing"

	"github.com/loko-dns/loko/internal/dnsdata/serial"
	"github.com/loko-dns/loko/internal/testing/proxytest"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko"
)

func setAccess(t *testing.T, p *proxytest.Proxy, access string) {
	t.Helper()
	_, _, err := p.Signer.SetPolicy(t.Context(), "example.com", func(p *keyspace.Policy) error { return p.Set("access", access) })
	want(t, err, nil)
}

func TestARemovedZoneStaysPrivate(t *testing.T) {
	tree := proxytest.New(t)
	s, ctx := tree.Root.Signer, t.Context()
	id := tree.Apply("example.com", zoneText(1)).Keyspace
	setAccess(t, tree.Root, "private")
	_, err := s.RemoveZone(ctx, "example.com")
	want(t, err, nil)
	state, err := tree.Root.Client.Read(ctx, id, strict, keyspace.Span{})
	if want(t, err, nil); state.Tree().Len() != 3 {
		t.Errorf("%d entries remain, want the policy, the serial and the author alone", state.Tree().Len())
	}
	directory, err := tree.Root.Client.Directory(ctx, strict, serial.RemovedSpan())
	want(t, err, nil)
	if note, err := serial.Removed("example.com.").Read(directory.Tree()); note.Set || err != nil {
		t.Errorf("the directory shows %+v, %v", note, err)
	}
	_, err = s.RemoveZone(ctx, "example.com")
	want(t, err, loko.ErrNoZone)
	if again := tree.Apply("example.com", zoneText(1)); again.Serial != 2 {
		t.Errorf("the zone came back at serial %d", again.Serial)
	}
	_, err = tree.Root.NewClient().Read(ctx, id, strict)
	want(t, err, keyspace.ErrPrivate)
}

func TestRollbackPublishesNoPrivateVersion(t *testing.T) {
	tree := proxytest.New(t)
	s, ctx := tree.Root.Signer, t.Context()
	public := tree.Apply("example.com", zoneText(1)).Version
	setAccess(t, tree.Root, "private")
	private := tree.Apply("example.com", zoneText(2)).Version
	tree.Apply("example.com", zoneText(3))
	setAccess(t, tree.Root, "public")

	if _, err := s.Rollback(ctx, "example.com", private); err == nil || !strings.Contains(err.Error(), "set access=private first") {
		t.Errorf("got %v, want a refusal", err)
	}
	_, err := s.Rollback(ctx, "example.com", public)
	want(t, err, nil)
	setAccess(t, tree.Root, "private")
	_, err = s.Rollback(ctx, "example.com", private)
	want(t, err, nil)
}
