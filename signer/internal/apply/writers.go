package apply

import (
	"bytes"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
	"github.com/loko-dns/loko/internal/edit/author"
	"github.com/loko-dns/loko/internal/edit/base"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/blame"
	"github.com/loko-dns/loko/signer/internal/report"
)

// How many other writers are warned of, and how many records of each.
const (
	maxWriters       = 10
	maxWriterRecords = 5
)

// Author returns who is applying files.
func (s *Service) Author() author.Author {
	if editor := s.Finder.Keys.Editor(); editor != nil {
		return author.Author{Kind: author.Editor, Name: editor.Name}
	}
	return s.Committer.Credit().Author
}

// warnOfOthers points out what a file's diff removes from a version, that this author's files did not write.
func (s *Service) warnOfOthers(
	ctx context.Context, file *File, id keyspace.ID, version uint64, diff report.Diff,
) []string {
	mine := func(c author.Credit) bool { return c.Author == s.Author() && c.Source != "" }
	lost := map[string][]dns.RR{}
	foreign := foreignTo(file.source, diff.Before)
	for _, r := range blame.Removals(ctx, s.Client, id, version, diff) {
		switch credits := r.Write.Credits; {
		case r.Write.Version > 0 && (len(credits) != 1 || !mine(credits[0])):
			lost[credited(credits)] = append(lost[credited(credits)], r.RR)
		case foreign(r):
			const other = "something other than this file"
			lost[other] = append(lost[other], r.RR)
		}
	}
	return describeLosses(file.path, lost)
}

// WarnOfOtherSources points out what a merge's or a plan's diff removes from a version, that its source did not add.
func (s *Service) WarnOfOtherSources(
	ctx context.Context, what string, source base.Source, id keyspace.ID, version uint64, diff report.Diff,
) []string {
	lost := map[string][]dns.RR{}
	for _, r := range blame.Removals(ctx, s.Client, id, version, diff) {
		credits := r.Write.Credits
		own := len(credits) == 1 && credits[0].Source == string(source)
		if r.Write.Version > 0 && !r.Retimed && !own {
			lost[credited(credits)] = append(lost[credited(credits)], r.RR)
		}
	}
	return describeLosses(what, lost)
}

func describeLosses(what string, lost map[string][]dns.RR) (warnings []string) {
	for _, who := range slices.Sorted(maps.Keys(lost))[:min(len(lost), maxWriters)] {
		warnings = append(warnings, fmt.Sprintf("%s removes records last written by %s: %s",
			what, who, List(lost[who], len(lost[who]), maxWriterRecords)))
	}
	if len(lost) > maxWriters {
		more := len(lost) - maxWriters
		warnings = append(warnings, fmt.Sprintf("%s removes records of %d more authors", what, more))
	}
	return warnings
}

// foreignTo returns a test for the records that a source's base lacks. With no base, none passes.
func foreignTo(source base.Source, tree keyspace.Tree) func(*blame.Removal) bool {
	_, hasBase, _ := source.Head(tree) // all of the base was read, to keep it up to date
	var shards [base.Shards][]base.Set
	return func(r *blame.Removal) bool {
		if !hasBase {
			return false
		}
		n := base.ShardOf(r.Key)
		if shards[n] == nil {
			shards[n], _ = source.Read(tree, n)
		}
		i, found := slices.BinarySearchFunc(shards[n], r.Key, func(s base.Set, key []byte) int {
			return bytes.Compare(s.Key, key)
		})
		return !found || !shards[n][i].HasRecord(r.RR)
	}
}

// Writer says who made a write, which may be unknown.
func Writer(w blame.Write) string {
	if w.Version == 0 {
		return "a writer that history does not show"
	}
	return fmt.Sprintf("%s in version %d", credited(w.Credits), w.Version)
}

func credited(credits author.Credits) string {
	var names []string
	for _, c := range credits {
		if !slices.Contains(names, c.String()) {
			names = append(names, c.String())
		}
	}
	if names == nil {
		return "a writer that gave no name"
	}
	return strings.Join(names, " and ")
}

// List puts on one line up to limit records, which are the first of a total.
func List(records []dns.RR, total, limit int) string {
	const maxLength = 200
	var lines []string
	for _, rr := range records[:min(len(records), limit)] {
		line := strings.ReplaceAll(zonefile.Format(rr), "\t", " ")
		if len(line) > maxLength {
			line = line[:maxLength] + "..."
		}
		lines = append(lines, line)
	}
	if total > len(lines) {
		lines = append(lines, fmt.Sprintf("and %d more", total-len(lines)))
	}
	return strings.Join(lines, ", ")
}
