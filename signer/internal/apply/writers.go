package apply

import (
	"bytes"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
	"github.com/loko-dns/loko/internal/edit/author"
	"github.com/loko-dns/loko/internal/edit/base"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/blame"
	"github.com/loko-dns/loko/signer/internal/dnssec"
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
) (warnings []string) {
	removals := map[string]report.Diff{}
	var keys [][]byte
	for i, e := range diff.Edits {
		one := report.Diff{Before: diff.Before, Edits: diff.Edits[i : i+1], Unsigned: diff.Unsigned}
		_, removed := one.Count()
		if removed > 0 && e.Key[0] == rrset.ClassData && dnssec.TypeOf(e.Key) != dns.TypeSOA {
			removals[string(e.Key)] = one
			keys = append(keys, e.Key)
		}
	}
	writes := blame.Last(ctx, s.Client, id, version, keys)
	mine := func(c author.Credit) bool { return c.Author == s.Author() && c.Source != "" }
	lost := map[string][]dns.RR{}
	foreign := foreignTo(file.source, diff.Before)
	for _, key := range keys {
		w, known := writes[string(key)]
		who, records := credited(w.Credits), removals[string(key)].Collect(false)
		if !known || len(w.Credits) == 1 && mine(w.Credits[0]) {
			// A merge may have kept others' records in the RRset that it wrote.
			who, records = "something other than this file", foreign(key, records)
		}
		if len(records) > 0 {
			lost[who] = append(lost[who], records...)
		}
	}
	for _, who := range slices.Sorted(maps.Keys(lost))[:min(len(lost), maxWriters)] {
		warnings = append(warnings, fmt.Sprintf("%s removes records last written by %s: %s",
			file.path, who, List(lost[who], len(lost[who]), maxWriterRecords)))
	}
	if len(lost) > maxWriters {
		more := len(lost) - maxWriters
		warnings = append(warnings, fmt.Sprintf("%s removes records of %d more authors", file.path, more))
	}
	return warnings
}

// foreignTo returns a filter for the records of an RRset that a source's base lacks. With no base, none passes.
func foreignTo(source base.Source, tree keyspace.Tree) func(key []byte, records []dns.RR) []dns.RR {
	_, hasBase, _ := source.Head(tree) // all of the base was read, to keep it up to date
	var shards [base.Shards][]base.Set
	return func(key []byte, records []dns.RR) []dns.RR {
		if !hasBase {
			return nil
		}
		n := base.ShardOf(key)
		if shards[n] == nil {
			shards[n], _ = source.Read(tree, n)
		}
		i, found := slices.BinarySearchFunc(shards[n], key, func(s base.Set, key []byte) int {
			return bytes.Compare(s.Key, key)
		})
		return slices.DeleteFunc(records, func(rr dns.RR) bool { return found && shards[n][i].HasRecord(rr) })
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
