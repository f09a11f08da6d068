// Package once keeps an editor's edit, or a dynamic update, from applying twice.
//
// A keyspace holds the verdict on each edit until that edit has expired. The verdict is
// then pruned, and the pruning time refuses the edit to a signer whose clock is behind.
package once

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"slices"
	"time"

	"github.com/loko-dns/loko/internal/edit"
	"github.com/loko-dns/loko/keyspace"
)

// MaxPerEditor bounds the unexpired verdicts of one editor in a keyspace.
const MaxPerEditor = 1 << 15

// maxPruned keeps the change that prunes small.
const maxPruned = 1024

// A verdict's key goes on with its edit's expiry and hash, so the oldest come first.
// Its value is the editor's name, a space and the verdict.
const (
	prefix        = "sonce/"
	verdictPrefix = prefix + "v"
	countPrefix   = prefix + "n"
	prunedKey     = prefix + "p"
)

// Entries is a keyspace's tree, or a draft of it.
type Entries interface {
	Get(key []byte) (value []byte, ok bool, err error)
}

// Span returns the span of all that this package stores. It outlasts the removal of a zone.
func Span() keyspace.Span { return keyspace.Prefix([]byte(prefix)) }

// ClockSpan returns what [Check] reads for any edit.
func ClockSpan() keyspace.Span { return keyspace.Key([]byte(prunedKey)) }

// VerdictSpan returns what [Find] reads.
func VerdictSpan(h edit.Header) keyspace.Span { return keyspace.Key(verdictKey(h)) }

func verdictKey(h edit.Header) []byte { return append(expiringAt(h.Expires), h.Hash[:]...) }

func expiringAt(t time.Time) []byte {
	return binary.BigEndian.AppendUint64([]byte(verdictPrefix), uint64(t.Unix()))
}

// Find returns the verdict that an edit has had, if any.
func Find(entries Entries, h edit.Header) (_ edit.Verdict, found bool, _ error) {
	value, found, err := entries.Get(verdictKey(h))
	if !found {
		return edit.Verdict{}, false, err
	}
	_, encoded, _ := bytes.Cut(value, []byte(" "))
	v, err := edit.ParseVerdict(encoded)
	v.Repeated = true
	return v, true, err
}

// Check refuses an edit that has expired, or that would live too long.
func Check(entries Entries, h edit.Header, now time.Time) error {
	pruned, err := number(entries, prunedKey)
	expires := h.Expires.Format(time.RFC3339)
	switch clock := now.UTC().Format(time.RFC3339); {
	case err != nil:
		return err
	case !now.Before(h.Expires):
		return fmt.Errorf("%w: it expired at %s, and the time here is %s: check the clocks, and make it again",
			edit.ErrExpired, expires, clock)
	case h.Expires.Sub(now) > edit.MaxLifetime:
		return fmt.Errorf("%w: an edit may live for %v, but this one expires at %s and the time here is %s: "+
			"check the clocks", edit.ErrExpired, edit.MaxLifetime, expires, clock)
	case uint64(h.Expires.Unix()) <= pruned:
		return fmt.Errorf("%w: it expires at %s, and verdicts up to %s have been pruned: "+
			"if a wrong clock did that, a key holder can run `loko editor reset-clock`",
			edit.ErrExpired, expires, time.Unix(int64(pruned), 0).UTC().Format(time.RFC3339))
	}
	return nil
}

// CheckRoom refuses an edit whose verdict could not be kept.
func CheckRoom(entries Entries, h edit.Header) error {
	count, err := number(entries, countPrefix+h.Editor)
	if count >= MaxPerEditor {
		return fmt.Errorf("%w: editor %s has %d that have not expired: wait %v, or put more in each",
			edit.ErrTooMany, h.Editor, count, edit.Lifetime)
	}
	return err
}

// Keep returns the edits that store a verdict.
func Keep(entries Entries, h edit.Header, v edit.Verdict) ([]keyspace.Edit, error) {
	count, err := number(entries, countPrefix+h.Editor)
	return []keyspace.Edit{
		{Key: verdictKey(h), Value: slices.Concat([]byte(h.Editor+" "), v.Marshal())},
		setNumber(countPrefix+h.Editor, count+1),
	}, err
}

// Prune returns the edits that drop expired verdicts from a whole tree.
func Prune(tree keyspace.Tree, now time.Time) (edits []keyspace.Edit, _ error) {
	expired, err := tree.Scan(keyspace.Span{From: []byte(verdictPrefix), To: expiringAt(now)})
	if err != nil {
		return nil, err
	}
	// The time is an edit's and not this clock's, so that one wrong clock cannot set it.
	latest, _ := number(tree, prunedKey)
	dropped := map[string]uint64{}
	for key, value := range expired {
		if len(edits) == maxPruned {
			break
		}
		editor, _, _ := bytes.Cut(value, []byte(" "))
		dropped[string(editor)]++
		latest = max(latest, parseNumber(key[len(verdictPrefix):]))
		edits = append(edits, keyspace.Edit{Key: key, Delete: true})
	}
	if len(edits) == 0 {
		return nil, nil
	}
	for editor, gone := range dropped {
		count, _ := number(tree, countPrefix+editor)
		edits = append(edits, setNumber(countPrefix+editor, count-min(count, gone)))
	}
	return append(edits, setNumber(prunedKey, latest)), nil
}

// ResetClock returns the edits that bring a pruning time back from the future.
func ResetClock(entries Entries, now time.Time) ([]keyspace.Edit, error) {
	pruned, err := number(entries, prunedKey)
	if pruned <= uint64(now.Unix()) {
		return nil, err
	}
	return []keyspace.Edit{setNumber(prunedKey, uint64(now.Unix()))}, nil
}

func number(entries Entries, key string) (uint64, error) {
	value, _, err := entries.Get([]byte(key))
	return parseNumber(value), err
}

func parseNumber(b []byte) uint64 {
	if len(b) < 8 {
		return 0
	}
	return binary.BigEndian.Uint64(b)
}

func setNumber(key string, n uint64) keyspace.Edit {
	if n == 0 {
		return keyspace.Edit{Key: []byte(key), Delete: true}
	}
	return keyspace.Edit{Key: []byte(key), Value: binary.BigEndian.AppendUint64(nil, n)}
}
