package editor

import (
	"errors"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/loko-dns/loko/internal/edit/author"
	"github.com/loko-dns/loko/internal/history"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer/internal/commit"
	"github.com/loko-dns/loko/signer/internal/web"
)

// Limits on one page of history.
const (
	pageVersions   = 20
	maxDifferences = 20
)

type historyPage struct {
	Versions []pastVersion `json:"versions"` // newest first
	// Next is the version at which to go on. It is absent at the end.
	Next uint64 `json:"next,omitempty"`
	// Cut says that the end is not the zone's beginning, but that of what is kept.
	Cut bool `json:"cut,omitempty"`
}

// A pastVersion is what the same authors did, in one version, to RRsets that the editor may change.
type pastVersion struct {
	Version uint64 `json:"version"`
	// Part tells it from the other entries of its version.
	Part        string       `json:"part"`
	TimeMillis  int64        `json:"time_ms"`
	Authors     []credit     `json:"authors"`
	Differences []difference `json:"differences"`
	// More counts the RRsets past the limit.
	More int `json:"more,omitempty"`
	// First is set for the version that made the zone, which cannot be reverted.
	First bool `json:"first,omitempty"`
}

type credit struct {
	Kind    string `json:"kind"`
	Name    string `json:"name"`
	Message string `json:"message"`
}

type difference struct {
	Before recordSet `json:"before"`
	After  recordSet `json:"after"`
}

// history lists versions back from the one named "from". A page may be empty and have a next.
func (t tree) history(w http.ResponseWriter, r *http.Request, z *zone) error {
	from, err := versionIn(r, "from")
	if err != nil {
		return err
	}
	page := historyPage{Versions: []pastVersion{}}
	spans := z.Grant.Rules.Reach()
	options := client.WalkOptions{Level: commit.Linearizable, Newest: from, Limit: pageVersions, Spans: spans}
	visited := 0
	var unreadable error
	err = t.client.Walk(r.Context(), z.State.ID(), options, func(step client.Step) {
		if visited++; visited == pageVersions {
			page.Next = step.Head.Version - 1
		}
		parts, err := z.partsOf(history.Step(step), spans)
		unreadable = errors.Join(unreadable, err)
		page.Versions = append(page.Versions, parts...)
	})
	page.Cut = errors.Is(err, client.ErrVersionGone)
	if err != nil && !page.Cut || unreadable != nil {
		return errors.Join(err, unreadable)
	}
	web.WriteJSON(w, http.StatusOK, page)
	return nil
}

// partsOf splits a version by who wrote each RRset, since the signer batches the changes of several authors.
func (z *zone) partsOf(step history.Step, spans []keyspace.Span) (parts []pastVersion, _ error) {
	credits := step.Credits()
	places := map[string]int{}
	for old, next := range step.Edits(spans) {
		if history.Same(old, next) || !z.shows(next.Key) {
			continue
		}
		part := partOf(next.Key, credits)
		if _, ok := places[part]; !ok {
			places[part] = len(parts)
			parts = append(parts, pastVersion{
				Version: step.Head.Version, Part: part, TimeMillis: step.Head.Time.UnixMilli(),
				Authors: authorsOf(credits.For(next.Key)), First: step.Head.Version == 1,
			})
		}
		if err := parts[places[part]].add(step, next.Key); err != nil {
			return nil, err
		}
	}
	return parts, nil
}

// partOf names the part of a version that holds an RRset, by the places of the credits that wrote it.
// An RRset that two authors wrote is in a part with both, since no version has the one's change alone.
func partOf(key []byte, credits author.Credits) string {
	var places []string
	for i, c := range credits {
		if c.Wrote(key) {
			places = append(places, strconv.Itoa(i))
		}
	}
	return strings.Join(places, "-")
}

func (v *pastVersion) add(step history.Step, key []byte) error {
	if len(v.Differences) == maxDifferences {
		v.More++
		return nil
	}
	before, errBefore := describe(step.Before, key)
	after, errAfter := describe(step.After, key)
	v.Differences = append(v.Differences, difference{before, after})
	return errors.Join(errBefore, errAfter)
}

func authorsOf(credits author.Credits) []credit {
	authors := []credit{}
	for _, c := range credits {
		if one := (credit{c.Kind.String(), c.Name, c.Message}); !slices.Contains(authors, one) {
			authors = append(authors, one)
		}
	}
	return authors
}
