package base

import (
	"bytes"
	"fmt"
	"slices"
	"strings"

	"github.com/loko-dns/loko/internal/edit"
	"github.com/loko-dns/loko/internal/edit/author"
	"github.com/loko-dns/loko/keyspace"
)

// An Update changes one source's base.
type Update struct {
	Source Source
	Author author.Author
	// Export, unless it is zero, is a comment that the source has now used.
	Export Digest
	// Sets take the place of those with their keys, but one that is only seen never that of one that is not.
	Sets []Set
}

// IsOp reports whether an operation is part of an update.
func IsOp(op edit.Op) bool {
	return op.Kind == edit.Merge || op.Kind == edit.Remember || op.Kind == edit.See
}

// Ops returns the update as an edit carries it.
func (u Update) Ops() []edit.Op {
	ops := make([]edit.Op, 0, 1+len(u.Sets))
	value := slices.Concat(u.Export[:], []byte{byte(u.Author.Kind)}, []byte(u.Author.Name))
	ops = append(ops, edit.Op{Kind: edit.Merge, Key: u.Source.headKey(), Value: value})
	for _, s := range u.Sets {
		op := edit.Op{Kind: edit.Remember, Key: s.Key, Value: s.appendValue(nil)}
		if s.OnlySeen {
			op.Kind = edit.See
		}
		ops = append(ops, op)
	}
	return ops
}

// UpdateIn returns the update among an edit's operations. Its source is empty if there is none.
func UpdateIn(ops []edit.Op) (u Update, err error) {
	for _, op := range ops {
		switch {
		case !IsOp(op):
		case op.Kind == edit.Merge && u.Source == "":
			u, err = parseMerge(op)
		case op.Kind == edit.Merge || u.Source == "" || !isRecords(op.Key):
			err = fmt.Errorf("%w: a merge names one source, and then RRsets", keyspace.ErrMalformed)
		default:
			var s Set
			s, err = parseValue(op.Key, op.Value)
			s.OnlySeen = op.Kind == edit.See
			u.Sets = append(u.Sets, s)
		}
		if err != nil {
			return Update{}, err
		}
	}
	return u, nil
}

func parseMerge(op edit.Op) (Update, error) {
	const kindAt = len(Digest{})
	name, ok := strings.CutPrefix(string(op.Key), headPrefix)
	if !ok || name == "" || author.CheckText("", name) != nil || len(op.Value) <= kindAt {
		return Update{}, errMalformed
	}
	by := author.Author{Kind: author.Kind(op.Value[kindAt]), Name: string(op.Value[kindAt+1:])}
	return Update{Source: Source(name), Author: by, Export: Digest(op.Value)}, author.CheckName(by.Name)
}

// Spans returns what [Update.Edits] reads.
func (u Update) Spans() []keyspace.Span {
	var touched [Shards]bool
	var shards []Shard
	for _, s := range u.Sets {
		if n := ShardOf(s.Key); !touched[n] {
			touched[n] = true
			shards = append(shards, n)
		}
	}
	return u.Source.Spans(shards...)
}

// Edits returns the edits that make the update. If it changes nothing, the last author stays too.
func (u Update) Edits(entries Entries) (edits []keyspace.Edit, _ error) {
	if u.Source == "" {
		return nil, nil
	}
	head, exists, err := u.Source.Head(entries)
	if err != nil {
		return nil, err
	}
	var byShard [Shards][]Set
	for _, s := range u.Sets {
		n := ShardOf(s.Key)
		byShard[n] = append(byShard[n], s)
	}
	for n, sets := range byShard {
		if len(sets) == 0 {
			continue
		}
		value, err := u.Source.rewrite(entries, Shard(n), sets)
		if err != nil {
			return nil, err
		}
		if digest := DigestOf(value); digest != head.Shards[n] {
			head.Shards[n] = digest
			edits = append(edits, keyspace.Edit{Key: u.Source.shardKey(Shard(n)), Value: value, Delete: value == nil})
		}
	}
	if !head.use(u.Export) && len(edits) == 0 {
		return nil, nil
	}
	if !exists {
		count, err := countSource(entries)
		if err != nil {
			return nil, err
		}
		edits = append(edits, count)
	}
	head.Author = u.Author
	return append(edits, keyspace.Edit{Key: u.Source.headKey(), Value: head.marshal()}), nil
}

// rewrite returns a shard's value with some sets changed.
func (s Source) rewrite(entries Entries, n Shard, changed []Set) ([]byte, error) {
	stored, err := s.Read(entries, n)
	if err != nil {
		return nil, err
	}
	all := slices.Concat(stored, changed)
	slices.SortStableFunc(all, func(a, b Set) int { return bytes.Compare(a.Key, b.Key) })
	var w shardWriter
	for len(all) > 0 {
		kept := all[0]
		for all = all[1:]; len(all) > 0 && bytes.Equal(all[0].Key, kept.Key); all = all[1:] {
			if kept.OnlySeen || !all[0].OnlySeen {
				kept = all[0]
			}
		}
		if len(kept.Records) > 0 {
			w.add(kept)
		}
	}
	if len(w.encoded) > keyspace.MaxValueSize {
		return nil, fmt.Errorf("%w: source %s has more records than a zone can remember: split it into several files",
			keyspace.ErrTooLarge, s)
	}
	return w.encoded, nil
}
