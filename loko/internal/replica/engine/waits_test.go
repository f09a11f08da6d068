package engine

import (
	"testing"
	"time"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/overlay"
)

func TestAFrozenProxyBlamesNobodyForThatTime(t *testing.T) {
	w, link := newWaits(), &Link{name: 1, peer: keyspace.ID{1}}
	w.connected(link)
	w.disconnected(link)
	ended := []overlay.Wait{{Link: link.name, Kind: overlay.SilentChild}}
	const resumed = time.Minute
	if w.report(resumed, ended); len(w.queue) > 0 {
		t.Fatalf("got %+v", <-w.queue)
	}
	w.report(resumed+tallyEvery, ended)
	if got := <-w.queue; got != (Wait{link.peer, overlay.SilentChild, resumed, resumed + tallyEvery}) {
		t.Errorf("got %+v", got)
	}
}
