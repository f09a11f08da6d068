package overlay

import (
	"cmp"
	"slices"
	"time"
)

// Terms of probation, in leases.
const (
	// firstTerm is for a proxy that was lost once, as any healthy one may be.
	firstTerm = 1
	// repeatTerm is the least for anything worse. Each further probation doubles it.
	repeatTerm = 4
	maxTerm    = 16
	// recordLife is how long a record is kept after it was last sent.
	recordLife = 100
)

// maxRecords bounds the proxies that have a record.
const maxRecords = 4096

// A Probation is the record of a proxy that has made updates wait. While it is
// active no parent gives that proxy a lease, and so no update waits for it. The
// proxy is still sent every update, and polls for the reads that need a lease.
type Probation struct {
	// Parent is the proxy that last changed the record.
	Proxy, Parent ID
	Active        bool
	Cause         ProbationCause
	// Term is how long the proxy must keep up, without a break, to get a lease again.
	Term time.Duration
}

// A ProbationCause says how a proxy made updates wait.
type ProbationCause uint8

// The causes.
const (
	// LinkLost means that it crashed or froze, or that its link broke.
	LinkLost ProbationCause = iota
	// Unconfirmed means that it sent heartbeats, but confirmed updates late or never.
	Unconfirmed
)

// probation carries a record to a neighbour, which keeps it for ttl. Of two for
// one proxy, that with the higher serial counts.
type probation struct {
	Probation
	serial uint64
	ttl    time.Duration
}

// compare orders the records of one proxy. Two parents may pick the same serial.
func (p *probation) compare(other *probation) int {
	rank := func(p *probation) int {
		if p.Active {
			return 1
		}
		return 0
	}
	return cmp.Or(
		cmp.Compare(p.serial, other.serial),
		cmp.Compare(rank(p), rank(other)),
		cmp.Compare(p.Term, other.Term),
		compareIDs(p.Parent, other.Parent),
	)
}

type probationRecord struct {
	probation
	expires time.Duration
}

// probations keeps the tree's records. Every node has them all, so that they hold
// under any parent, and outlast a change of root.
type probations[S, U any] struct {
	*core[S, U]
	leases *leases[S, U]

	records []probationRecord // in the order of their proxies
}

// Identify names the proxy at the far end of a link to a child. Call it right
// after [Node.Adopt]. Only a child that has a name can be put on [Probation].
func (n *Node[S, U]) Identify(link Link, proxy ID) {
	if peer := n.links[link]; peer != nil {
		peer.proxy = proxy
	}
}

func (pr *probations[S, U]) search(proxy ID) (int, bool) {
	return slices.BinarySearchFunc(pr.records, proxy, func(r probationRecord, id ID) int {
		return compareIDs(r.Proxy, id)
	})
}

// of returns a proxy's record, which is zero if it has none.
func (pr *probations[S, U]) of(proxy ID) probationRecord {
	if i, found := pr.search(proxy); found {
		return pr.records[i]
	}
	return probationRecord{}
}

func (pr *probations[S, U]) listActive() (active []Probation) {
	for _, r := range pr.records {
		if r.Active {
			active = append(active, r.Probation)
		}
	}
	return active
}

// impose puts a proxy on probation, unless it is on it.
func (pr *probations[S, U]) impose(proxy ID, cause ProbationCause) {
	last, lease := pr.of(proxy), pr.leases.length()
	if last.Active {
		return
	}
	term := min(max(2*last.Term, repeatTerm*lease), maxTerm*lease)
	if last.Term == 0 && cause == LinkLost {
		term = firstTerm * lease
	}
	pr.publish(Probation{Proxy: proxy, Active: true, Cause: cause, Term: term})
}

// prolong is for a proxy that is lost again while on probation: that is no single crash.
func (pr *probations[S, U]) prolong(proxy ID) {
	if r, least := pr.of(proxy), repeatTerm*pr.leases.length(); r.Active && r.Term < least {
		r.Term = least
		pr.publish(r.Probation)
	}
}

// review ends the probation of a proxy that has kept up for its term, and otherwise
// keeps the record from expiring.
func (pr *probations[S, U]) review(proxy ID, keptUp time.Duration) {
	r := pr.of(proxy)
	if r.Active && (keptUp >= r.Term || r.expires-pr.now < recordLife*pr.leases.length()/2) {
		r.Active = keptUp < r.Term
		pr.publish(r.Probation)
	}
}

// tidy forgets old records. A root has no parent to end its probation, and needs none.
func (pr *probations[S, U]) tidy() {
	pr.records = slices.DeleteFunc(pr.records, func(r probationRecord) bool { return r.expires <= pr.now })
	if pr.root {
		pr.review(pr.config.Self, forever)
	}
}

func (pr *probations[S, U]) publish(p Probation) {
	p.Parent = pr.config.Self
	pr.store(nil, probation{p, pr.of(p.Proxy).serial + 1, recordLife * pr.leases.length()})
}

func (pr *probations[S, U]) onProbation(from *session, m *probation) {
	held := pr.of(m.Proxy)
	clearsItself := m.Proxy == from.proxy && held.Active && !m.Active
	if m.Proxy == (ID{}) || clearsItself || m.compare(&held.probation) <= 0 {
		return
	}
	bounded := *m
	bounded.Term = min(m.Term, maxTerm*pr.leases.length())
	bounded.ttl = min(m.ttl, recordLife*pr.leases.length())
	pr.store(from, bounded)
}

// store keeps a record, and passes it to every neighbour but its sender.
func (pr *probations[S, U]) store(from *session, p probation) {
	i, found := pr.search(p.Proxy)
	if !found && len(pr.records) == maxRecords {
		return
	}
	if !found {
		pr.records = slices.Insert(pr.records, i, probationRecord{})
	}
	if old := pr.records[i]; old.Active != p.Active || p.Active && old.Term != p.Term {
		pr.out.Probations = append(pr.out.Probations, p.Probation)
	}
	pr.records[i] = probationRecord{p, pr.now + p.ttl}
	for _, s := range append([]*session{pr.parent}, pr.children...) {
		if s != nil && s != from {
			pr.tell(s, pr.records[i])
		}
	}
}

// tellAll is for each end of a session that has just opened.
func (pr *probations[S, U]) tellAll(s *session) {
	for _, r := range pr.records {
		pr.tell(s, r)
	}
}

func (pr *probations[S, U]) tell(s *session, r probationRecord) {
	if r.expires > pr.now && pr.revision(s) >= probationRevision {
		pr.send(s, ID{}, &probation{r.Probation, r.serial, r.expires - pr.now})
	}
}
