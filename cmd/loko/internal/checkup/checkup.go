// Package checkup decides whether a tree needs attention, for `loko status --check`.
package checkup

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
)

// A Cause is a kind of [Problem].
type Cause string

// The causes.
const (
	Dead       Cause = "dead"
	Frozen     Cause = "frozen"
	Stale      Cause = "stale"
	Probation  Cause = "probation"
	Disk       Cause = "disk"
	Damaged    Cause = "damaged"
	Cloned     Cause = "cloned"
	RootGroup  Cause = "root_group"
	Signatures Cause = "signatures"
	NoSigner   Cause = "no_signer"
	Follow     Cause = "follow"
	Alias      Cause = "alias"
)

// A Problem is something that needs attention.
type Problem struct {
	Cause Cause `json:"cause"`
	// Subject is a proxy or a keyspace, unless the problem stands for several.
	Subject string `json:"subject,omitempty"`
	Message string `json:"message"` // ends with the next step
}

// A Result is all that a check has found.
type Result struct {
	OK       bool      `json:"ok"`
	Proxies  int       `json:"proxies"`
	Zones    int       `json:"zones"`
	Problems []Problem `json:"problems"`
	// Unchecked says what could not be checked, and why.
	Unchecked []string `json:"unchecked"`
}

func newResult() Result { return Result{OK: true, Problems: []Problem{}, Unchecked: []string{}} }

func (r *Result) add(cause Cause, subject, format string, args ...any) {
	r.OK = false
	r.Problems = append(r.Problems, Problem{cause, subject, fmt.Sprintf(format, args...)})
}

func (r *Result) skip(format string, args ...any) {
	r.Unchecked = append(r.Unchecked, fmt.Sprintf(format, args...))
}

// judge adds what follows from the members' answers.
func (r *Result) judge(h httpapi.Health, now time.Time) {
	r.Proxies = len(h.Members)
	r.Zones = h.Zones
	self := member(h, h.Self)
	switch {
	case h.Removed:
		r.add(Stale, name(self), "proxy %s has been removed from the tree, and answers from an old copy: stop it",
			name(self))
		r.skip("the tree, which no longer answers %s: ask a member with --server", name(self))
		return
	case self.Reach == "":
		r.add(Stale, name(self), "proxy %s has yet to learn the tree's members: check its log, and its way to the root",
			name(self))
	}
	for _, m := range h.Members {
		r.judgeProxy(m, self)
	}
	r.judgeProbation(h)
	r.judgeClones(h.Members)
	r.judgeGroup(h)
	root := slices.IndexFunc(h.Members, func(m httpapi.MemberHealth) bool { return m.Root && m.Leased })
	if root >= 0 {
		r.judgeSignatures(h.Members[root:root+1], now)
		r.judgeInceptions(h.Members[root : root+1])
		r.judgeSigners(h.Members[root])
		r.judgeFollows(h.Members[root])
		r.judgeAliases(h.Members[root])
		return
	}
	r.judgeSignatures(h.Members, now)
	r.judgeInceptions(h.Members)
	r.skip("signers, and the zones that only the root holds, since no root answers")
}

func member(h httpapi.Health, id keyspace.ID) httpapi.MemberHealth {
	if i := slices.IndexFunc(h.Members, func(m httpapi.MemberHealth) bool { return m.ID == id }); i >= 0 {
		return h.Members[i]
	}
	return httpapi.MemberHealth{Peer: httpapi.Peer{ID: id}}
}

func name(m httpapi.MemberHealth) string { return cmp.Or(m.Name, m.ID.String()) }

func (r *Result) judgeProxy(m, asker httpapi.MemberHealth) {
	switch m.Reach {
	case httpapi.Failed:
		r.add(Dead, name(m), "proxy %s is dead, or out of reach of %s (%s): "+
			"start it, or if it is gone for good run `loko proxy remove`; "+
			"if every address has changed, start each proxy with --join HOST:PORT", name(m), name(asker), m.Error)
		return
	case httpapi.TimedOut:
		r.add(Frozen, name(m), "proxy %s is frozen, or its packets are lost (%s got no answer from %s): "+
			"check its process, its machine and the network", name(m), name(asker), m.Overlay)
		return
	case httpapi.Unsupported:
		r.skip("proxy %s, which runs, but whose release gives no report: upgrade it", name(m))
		return
	case httpapi.Answered:
	}
	if !m.Leased {
		r.add(Stale, name(m), "proxy %s is stale: it is cut off from the root and holds no lease: "+
			"check its log, its network and the root", name(m))
	}
	if m.Disk != "" {
		r.add(Disk, name(m), "proxy %s cannot write: %s", name(m), m.Disk)
	}
	if m.Damage != "" {
		r.add(Damaged, name(m), "proxy %s is damaged: %s", name(m), m.Damage)
	} else if m.Earlier {
		r.skip("the files of proxy %s, whose release does not report damage to others: "+
			"upgrade it, or run `loko status` against it", name(m))
	}
}

// judgeProbation takes the place of the proxy's being stale, which follows from it.
// One that is dead or frozen has been reported as that.
func (r *Result) judgeProbation(h httpapi.Health) {
	for _, p := range h.Probation {
		if member(h, p.ID).Reach != httpapi.Answered {
			continue
		}
		isStale := func(q Problem) bool { return q.Cause == Stale && q.Subject == p.Name }
		r.Problems = slices.DeleteFunc(r.Problems, isStale)
		r.add(Probation, p.Name, "proxy %s is on probation for delaying writes: %s: "+
			"check its log, its disk and its network", p.Name, p.Explain())
	}
}

// judgeClones names each once, however many members know of it.
func (r *Result) judgeClones(members []httpapi.MemberHealth) {
	named := map[keyspace.ID]bool{}
	for _, m := range members {
		for _, clone := range m.Clones {
			if !named[clone.ID] {
				named[clone.ID] = true
				r.add(Cloned, clone.Name, "%s", clone)
			}
		}
	}
}

func (r *Result) judgeGroup(h httpapi.Health) {
	var lost []httpapi.MemberHealth
	for _, id := range h.Roots {
		m := member(h, id)
		runs := m.Reach == httpapi.Answered || m.Reach == httpapi.Unsupported
		// Without a leader no member is current, and that is not its own fault.
		notVoting := m.NotVoting != "" && len(h.Voters) > 0
		if !runs || m.Damage != "" || notVoting || len(h.Voters) > 0 && !slices.Contains(h.Voters, id) {
			lost = append(lost, m)
		}
	}
	if len(h.Roots) < 2 && len(lost) == len(h.Roots) { // a lone root is no group
		return
	}
	left := len(h.Roots) - len(lost)
	effect := "bring it back, or replace it with `loko root add` and `loko root remove`"
	switch {
	case left > len(h.Roots)/2:
	case len(h.Voters) == 1 && member(h, h.Voters[0]).Leased:
		effect = "one member takes changes alone; if that is due to a restore, run `loko root remove` for each of the others"
	default:
		effect = "changes fail without a majority, so bring it back, or restore from a backup, " +
			"which a member that is left can make with `loko backup --level local`"
	}
	for _, m := range lost {
		r.add(RootGroup, name(m), "the root group has lost member %s, and has %d of %d: %s",
			name(m), left, len(h.Roots), effect)
	}
}

// judgeSignatures takes a zone's latest expiry, since another may be from an old copy.
func (r *Result) judgeSignatures(holders []httpapi.MemberHealth, now time.Time) {
	const remedy = "run `loko signer` or `loko dnssec resign`; a presigned zone needs a newly signed file"
	var all []httpapi.Expiry
	more := 0
	for _, m := range holders {
		all = append(all, m.Expiring...)
		more = max(more, m.MoreExpiring)
		if m.Earlier && len(m.Expiring) >= earlierExpiries {
			r.skip("further signatures, since the release of %s names only the first %d zones",
				name(m), earlierExpiries)
		}
	}
	slices.SortFunc(all, func(a, b httpapi.Expiry) int {
		return cmp.Or(strings.Compare(a.Name, b.Name), b.Time.Compare(a.Time))
	})
	for _, e := range slices.CompactFunc(all, func(a, b httpapi.Expiry) bool { return a.Name == b.Name }) {
		when := "expire at"
		if !e.Time.After(now) {
			when = "expired at"
		}
		r.add(Signatures, e.Name, "signatures of %s %s %s: %s", e.Name, when, e.Time.UTC().Format(time.RFC3339), remedy)
	}
	if more > 0 {
		r.add(Signatures, "", "signatures of %d more zones expire within a week: %s", more, remedy)
	}
}

// judgeInceptions names each zone once. It goes by the holders' clocks.
func (r *Result) judgeInceptions(holders []httpapi.MemberHealth) {
	const remedy = "check the clocks, and run `loko signer` or `loko dnssec resign`; " +
		"a presigned zone must be signed again"
	named, more := map[string]bool{}, 0
	for _, m := range holders {
		more = max(more, m.MorePremature)
		for _, zone := range m.Premature {
			if !named[zone.Name] {
				r.add(Signatures, zone.Name, "signatures of %s are not valid until %s: %s",
					zone.Name, zone.Time.UTC().Format(time.RFC3339), remedy)
			}
			named[zone.Name] = true
		}
	}
	if more > 0 {
		r.add(Signatures, "", "signatures of %d more zones are not valid yet: %s", more, remedy)
	}
}

func (r *Result) judgeSigners(root httpapi.MemberHealth) {
	const remedy = "run `loko signer` where the key is, or `loko editor remove`"
	if root.Earlier {
		r.skip("signers, which need this release at the root, %s, and at the proxy that is asked", name(root))
	}
	for _, keyspace := range root.Unattended {
		r.add(NoSigner, keyspace, "%s has editors but no signer, so their edits fail: %s", keyspace, remedy)
	}
	if root.MoreUnattended > 0 {
		r.add(NoSigner, "", "%d more keyspaces have editors but no signer: %s", root.MoreUnattended, remedy)
	}
}
