package editor

import (
	"errors"
	"net/http"
	"slices"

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

// A pastVersion is the part of a version that the editor may change.
type pastVersion struct {
	Version     uint64       `json:"version"`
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
		v, err := z.partOf(history.Step(step), spans)
		unreadable = errors.Join(unreadable, err)
		if len(v.Differences) > 0 {
			page.Versions = append(page.Versions, v)
		}
	})
	page.Cut = errors.Is(err, client.ErrVersionGone)
	if err != nil && !page.Cut || unreadable != nil {
		return errors.Join(err, unreadable)
	}
	web.WriteJSON(w, http.StatusOK, page)
	return nil
}

func (z *zone) partOf(step history.Step, spans []keyspace.Span) (pastVersion, error) {
	v := pastVersion{
		Version: step.Head.Version, TimeMillis: step.Head.Time.UnixMilli(),
		Authors: []credit{}, First: step.Head.Version == 1,
	}
	credits := step.Credits()
	for old, next := range step.Edits(spans) {
		if history.Same(old, next) || !z.shows(next.Key) {
			continue
		}
		v.credit(credits.For(next.Key))
		if len(v.Differences) == maxDifferences {
			v.More++
			continue
		}
		before, errBefore := describe(step.Before, next.Key)
		after, errAfter := describe(step.After, next.Key)
		if err := errors.Join(errBefore, errAfter); err != nil {
			return v, err
		}
		v.Differences = append(v.Differences, difference{before, after})
	}
	return v, nil
}

func (v *pastVersion) credit(credits author.Credits) {
	for _, c := range credits {
		if one := (credit{c.Kind.String(), c.Name, c.Message}); !slices.Contains(v.Authors, one) {
			v.Authors = append(v.Authors, one)
		}
	}
}
