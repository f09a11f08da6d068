package lab

import (
	"path/filepath"

	"github.com/loko-dns/loko/loko"
	"github.com/loko-dns/loko/signer"
)

// Client returns a verifying client of the proxy, with pins of its own.
func (p *Proxy) Client() *loko.Client {
	p.Home.t.Helper()
	client, err := loko.NewClient(p.URL(), loko.ClientOptions{})
	if err != nil {
		p.Home.t.Fatal(err)
	}
	p.Home.t.Cleanup(client.Close)
	return client
}

// Signer returns a signer with this home's keys that talks to a proxy. It does
// what `loko set` does, without the cost of a process for each update.
func (h *Home) Signer(through *Proxy) *signer.Signer {
	h.t.Helper()
	keys, err := signer.OpenKeys(filepath.Join(h.Dir, "keys"))
	if err != nil {
		h.t.Fatal(err)
	}
	return signer.New(keys, through.Client())
}
