package proxy

import (
	"time"

	"github.com/loko-dns/loko/keyspace"
)

// hold is how long a restored root commits nothing: long enough for a proxy to
// give up on a silent link, and then to find the root.
func (p *Proxy) hold() time.Duration {
	me := p.identity.get()
	if !me.Restored {
		return 0
	}
	return 2 * max(p.config.Lease, me.LongestLease, minSilence)
}

// finishRestore waits out the hold. A root that stops sooner holds again.
func (p *Proxy) finishRestore() {
	hold := p.hold()
	if hold == 0 {
		return
	}
	p.log.Info("restored from a backup; writes wait while other proxies show later heads", "for", hold)
	if !p.sleep(hold) {
		return
	}
	if err := p.identity.update(func(i *identity) { i.Restored = false }); err != nil {
		p.log.Warn("cannot note that the restore is complete; the next start will wait again", "error", err)
	}
}

// readmits reports whether the root may take back a keyspace from another proxy.
// It is [catalog.admission] but for the expiry, which may have passed since.
func (c *catalog) readmits(s *keyspace.State) bool {
	a, admitted, _ := c.directory().Admission(s.ID()) // the directory is whole
	if s.ID() == c.tree || s.Version() == 0 {
		return admitted || s.ID() == c.tree
	}
	_, isMember, _ := s.Tree().Get(keyspace.MemberSpan().From)
	return admitted && isMember == (a.Kind == keyspace.KindProxy) && (!isMember || s.Head().Signer.Number == 1)
}
