package signing

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/commit"
	"github.com/loko-dns/loko/signer/internal/dnssec"
	"github.com/loko-dns/loko/signer/internal/followed"
	"github.com/loko-dns/loko/signer/internal/keyfile"
	"github.com/loko-dns/loko/signer/internal/report"
)

// Import does the work of ZoneSigning.Import.
func (s *Service) Import(ctx context.Context, origin string, paths []string) (report.Result, error) {
	given, err := keyfile.ReadPrivate(paths)
	if err != nil {
		return report.Result{}, err
	}
	t, err := s.Finder.FindZone(ctx, origin)
	if err != nil {
		return report.Result{}, err
	}
	unfollow := followed.Unmark()
	var warnings []string
	spans := append(dnssec.WholeSpans(), commit.SpansOf(unfollow...)...)
	result, err := s.commit(ctx, t, spans, func(r *revision) ([]keyspace.Edit, error) {
		presigned, err := r.presigned()
		if err != nil {
			return nil, err
		}
		private, unused := match(given, presigned)
		state, err := dnssec.Import(presigned, private, r.Step)
		if err != nil {
			return nil, err
		}
		warnings = slices.Concat(unused, importWarnings(r, state))
		edits, err := r.sign(state, nil)
		return append(edits, unfollow...), err
	})
	result.Warnings = warnings
	return result, err
}

func (r *revision) presigned() (*dnssec.Presigned, error) {
	if r.state != nil {
		return nil, errors.New("it is signed here already, with the keys that `loko dnssec status` shows")
	}
	presigned, err := dnssec.ReadPresigned(r.target.Name, r.tree)
	if errors.Is(err, dnssec.ErrNotPresigned) {
		return nil, fmt.Errorf("%w: first follow its primary, or apply its signed file, with its DNSKEY and RRSIG records", err)
	}
	return presigned, err
}

// match finds each given key among the zone's, and warns of those that are not there.
func match(given []keyfile.Private, zone *dnssec.Presigned) (private dnssec.PrivateKeys, warnings []string) {
	private = dnssec.PrivateKeys{}
	var unused []string
	for _, key := range given {
		if record, signer := key.Match(zone.Keys); record != nil {
			private[record] = signer
		} else {
			unused = append(unused, key.Path)
		}
	}
	switch len(unused) {
	case 0:
	case 1:
		warnings = []string{fmt.Sprintf("%q is left out, as it is none of the zone's keys", unused[0])}
	default:
		warnings = []string{fmt.Sprintf("%q and %d more are left out, as they are none of the zone's keys",
			unused[0], len(unused)-1)}
	}
	return private, warnings
}

func importWarnings(r *revision, state *dnssec.State) (warnings []string) {
	origin := r.target.Name
	for _, k := range state.Peers {
		if k.Stage == dnssec.Active {
			warnings = append(warnings, fmt.Sprintf("key %d of %s was not given, and stays published as a peer's: "+
				"if no other provider signs with it, run `loko dnssec peer remove`", k.Tag, origin))
		}
	}
	if state.Denial.Iterations > 0 || state.Denial.Salt != "" {
		warnings = append(warnings, fmt.Sprintf("zone %s keeps its NSEC3 salt and iterations, "+
			"which RFC 9276 advises against: `loko dnssec set --nsec3` drops them", origin))
	}
	if state.ZONEMD {
		warnings = append(warnings, fmt.Sprintf("zone %s keeps its ZONEMD, for which each change reads all of it: "+
			"`loko dnssec set --zonemd=false` drops that", origin))
	}
	if _, marked, _ := r.tree.Get([]byte(httpapi.FollowingKey)); marked { // it was read
		warnings = append(warnings, fmt.Sprintf("zone %s no longer takes its primary's changes: "+
			"take it out of the signer's settings, and stop the primary from rolling its keys", origin))
	}
	return warnings
}
