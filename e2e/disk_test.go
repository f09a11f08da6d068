//go:build linux

package e2e

import (
	"errors"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/e2e/internal/lab"
)

func TestFullDiskRefusesWritesAndAnswersQueries(t *testing.T) {
	t.Parallel()
	const name = "disk.example.com."
	home, root := foundExample(t)
	edge := home.Join(root, "edge")
	home.Run("set", name, "TXT", "before")

	free := root.FillDisk()
	wantFailure(t, home.Try("set", name, "TXT", "refused", "--server", edge.URL()), "disk")
	if err := errors.Join(root.Answers(name, dns.TypeTXT, `"before"`), edge.Answers(name, dns.TypeTXT, `"before"`)); err != nil {
		t.Error(err)
	}
	free()

	// An edge goes on from memory.
	defer edge.FillDisk()()
	home.Run("set", name, "TXT", "after")
	for _, p := range []*lab.Proxy{root, edge} {
		if err := p.Answers(name, dns.TypeTXT, `"after"`); err != nil {
			t.Error(err)
		}
	}
}
