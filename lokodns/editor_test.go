package lokodns_test

import (
	"errors"
	"sync"
	"testing"

	"github.com/libdns/libdns"
	"github.com/miekg/dns"

	"github.com/loko-dns/loko/lokodns"
	"github.com/loko-dns/loko/signer"
)

func TestAsAnEditor(t *testing.T) {
	r := newRig(t, "www A 192.0.2.1")
	ctx, owner := t.Context(), r.tree.Root.Signer
	r.tree.Apply("example.org", apex)
	key, _, err := owner.Editors().Add(ctx, signer.Editor{Name: "acme", Allow: []string{"_acme-challenge.**.example.com TXT"}})
	check(t, err)
	var running sync.WaitGroup
	t.Cleanup(running.Wait)
	running.Go(func() { _ = owner.Run(ctx, signer.DaemonConfig{}) })

	t.Setenv("LOKO_EDITOR_KEY", key)
	p := &lokodns.Provider{Server: r.edge.APIURL()}
	challenge := list(libdns.TXT{Name: "_acme-challenge", Text: "token"})
	_, err = p.AppendRecords(ctx, zone, challenge)
	if check(t, err); len(r.query("_acme-challenge."+zone, dns.TypeTXT)) != 1 {
		t.Error("the edge lacks the challenge")
	}
	deleted, err := p.DeleteRecords(ctx, zone, challenge)
	if check(t, err); len(deleted) != 1 || len(r.query("_acme-challenge."+zone, dns.TypeTXT)) != 0 {
		t.Errorf("deleted %v", deleted)
	}
	if _, err := p.SetRecords(ctx, zone, list(rr("www", 60, "A", "192.0.2.2"))); !errors.Is(err, signer.ErrNotGranted) {
		t.Errorf("outside the grant: %v", err)
	}
	if zones, err := p.ListZones(ctx); err != nil || len(zones) != 1 || zones[0].Name != zone {
		t.Errorf("the zones are %v, %v", zones, err)
	}
}
