package replica

import (
	"cmp"
	"log/slog"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster/roster"
	"github.com/loko-dns/loko/overlay"
)

var probationCauses = map[overlay.ProbationCause]httpapi.ProbationCause{
	overlay.LinkLost: httpapi.LinkLost, overlay.Unconfirmed: httpapi.Unconfirmed,
}

// DescribeProbation names the proxies of a record. It is false for one that is no member.
func DescribeProbation(p overlay.Probation, members *roster.Roster) (httpapi.Probation, bool) {
	proxy, isMember := members.Get(keyspace.ID(p.Proxy))
	parent, _ := members.Get(keyspace.ID(p.Parent))
	return httpapi.Probation{
		ID: keyspace.ID(p.Proxy), Name: proxy.Name, Parent: cmp.Or(parent.Name, keyspace.ID(p.Parent).String()),
		Cause: probationCauses[p.Cause], TermMillis: p.Term.Milliseconds(),
	}, isMember
}

// logProbations suits [engine.Config.Probation]. Every proxy logs them, since any may be asked.
func logProbations(log *slog.Logger, members *roster.Roster) func(overlay.Probation) {
	return func(record overlay.Probation) {
		switch p, isMember := DescribeProbation(record, members); {
		case !isMember:
		case record.Active:
			log.Warn("a proxy is on probation: it gets no lease, and writes do not wait for it",
				"proxy", p.Name, "cause", p.Cause, "parent", p.Parent, "term", record.Term)
		default:
			log.Info("a proxy's probation has ended", "proxy", p.Name)
		}
	}
}
