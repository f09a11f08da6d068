package merge

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/alias"
	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/apply"
	"github.com/loko-dns/loko/signer/internal/blame"
	"github.com/loko-dns/loko/signer/internal/dnssec"
	"github.com/loko-dns/loko/signer/internal/edits"
	"github.com/loko-dns/loko/signer/internal/patch"
)

// ErrConflict means that a file and its zone were changed in ways that cannot both stand.
var ErrConflict = errors.New("merge conflict")

// How many conflicts are listed, and how many records of each side.
const (
	maxConflicts = 20
	maxRecords   = 10
)

// A conflict is RRsets of the file and of the zone at one name that cannot be merged.
type conflict struct {
	reason     string
	file, zone []keyspace.Entry // an empty value stands for none
}

// fileExcludes reports whether the file's RRsets leave no room for one of the zone's.
func (c conflict) fileExcludes(key []byte) bool {
	fileHas := func(types ...uint16) bool {
		return slices.ContainsFunc(c.file, func(e keyspace.Entry) bool {
			return len(e.Value) > 0 && slices.Contains(types, dnssec.TypeOf(e.Key))
		})
	}
	rrtype := dnssec.TypeOf(key)
	return (rrtype == dns.TypeCNAME) != fileHas(dns.TypeCNAME) ||
		rrtype == rrset.TypeALIAS && fileHas(alias.AddressTypes...) ||
		alias.IsAddress(key) && fileHas(rrset.TypeALIAS)
}

// fileWins makes valid the changes that a merge came to. It takes away the RRsets that cannot
// stand beside the file's, and gives the file's records to those that the zone or the merge left empty.
func (c conflict) fileWins(merged []patch.Set) (sets []patch.Set) {
	byKey := map[string]patch.Set{}
	for _, s := range merged {
		byKey[string(s.Key)] = s
	}
	for _, e := range c.zone {
		if c.fileExcludes(e.Key) {
			byKey[string(e.Key)] = patch.Set{Key: e.Key, Before: e.Value}
		} else if _, changed := byKey[string(e.Key)]; !changed {
			byKey[string(e.Key)] = patch.Set{Key: e.Key, Before: e.Value, After: e.Value}
		}
	}
	for _, e := range c.file {
		if s := byKey[string(e.Key)]; len(s.Before) == 0 || len(s.After) == 0 {
			byKey[string(e.Key)] = patch.Set{Key: e.Key, Before: s.Before, After: e.Value}
		}
	}
	for _, key := range slices.Sorted(maps.Keys(byKey)) {
		if s := byKey[key]; !same(s.Key, s.Before, s.After) {
			sets = append(sets, s)
		}
	}
	return sets
}

func (c conflict) subject() string {
	if len(c.file) == 1 && len(c.zone) == 1 && bytes.Equal(c.file[0].Key, c.zone[0].Key) {
		return edits.Describe(c.file[0].Key)
	}
	name, _, _ := rrset.ParseKey(c.file[0].Key) // it was merged
	return name
}

// describe returns a few lines for each of the first conflicts, with the records and authors of both sides.
func (m *merger) describe(ctx context.Context, state *keyspace.State, all []conflict) (texts [][]string) {
	conflicts := all[:min(len(all), maxConflicts)]
	var keys [][]byte
	for _, c := range conflicts {
		for _, e := range c.zone {
			keys = append(keys, e.Key)
		}
	}
	writes := blame.Last(ctx, m.client, state.ID(), state.Version(), keys)
	for _, c := range conflicts {
		lines := []string{c.subject() + ": " + c.reason}
		for _, e := range c.file {
			lines = append(lines, fmt.Sprintf("in the file, from %s: %s", m.by, listRecords(e)))
		}
		for _, e := range c.zone {
			writer := apply.Writer(writes[string(e.Key)])
			lines = append(lines, fmt.Sprintf("in the zone, from %s: %s", writer, listRecords(e)))
		}
		texts = append(texts, lines)
	}
	if len(all) > len(conflicts) {
		texts = append(texts, []string{fmt.Sprintf("conflicts that are not listed: %d", len(all)-len(conflicts))})
	}
	return texts
}

func listRecords(e keyspace.Entry) string {
	records, _ := patch.Decode(e.Key, e.Value) // it was merged
	if len(records) == 0 {
		return "no " + rrset.Type(dnssec.TypeOf(e.Key)).String() + " records"
	}
	return apply.List(records, len(records), maxRecords)
}

// settle fails if there are conflicts and no side is preferred. Otherwise it returns a warning for each.
func (m *merger) settle(ctx context.Context, state *keyspace.State, conflicts []conflict) (warnings []string, _ error) {
	if len(conflicts) == 0 {
		return nil, nil
	}
	texts := m.describe(ctx, state, conflicts)
	if side := m.file.Prefer(); side != apply.NoSide {
		for _, lines := range texts {
			warnings = append(warnings, fmt.Sprintf("the %s wins a conflict: %s", side, strings.Join(lines, "; ")))
		}
		return warnings, nil
	}
	var text strings.Builder
	for _, lines := range texts {
		text.WriteString(strings.Join(lines, "\n  ") + "\n")
	}
	for _, c := range conflicts {
		if err := m.permit(state, c.file[0].Key); err != nil {
			text.WriteString(err.Error() + "\n")
			break
		}
	}
	return nil, fmt.Errorf("%w with zone %s:\n%snothing was changed: make the file agree with the zone, "+
		"or add --prefer file or --prefer zone", ErrConflict, m.file.Origin(), &text)
}
