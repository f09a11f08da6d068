package editor

import (
	"errors"
	"fmt"
	"net/http"
	"slices"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
	"github.com/loko-dns/loko/internal/edit"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/draft"
	"github.com/loko-dns/loko/signer/internal/edits"
	"github.com/loko-dns/loko/signer/internal/web"
)

type saveRequest struct {
	Message string   `json:"message"`
	Changes []change `json:"changes"`
}

// A change takes one RRset from what the user saw to what they want.
type change struct {
	Name   string  `json:"name"`
	Type   string  `json:"type"`
	Seen   content `json:"seen"`
	Wanted content `json:"wanted"`
}

type content struct {
	TTL  uint32   `json:"ttl"`
	Data []string `json:"data"` // empty if the RRset does not exist
}

// saved answers a save or a revert.
type saved struct {
	Version uint64 `json:"version"`
	Changed bool   `json:"changed"`
}

// conflicts has the RRsets that are no longer as they were seen, as they are now.
type conflicts []recordSet

func (conflicts) Error() string {
	return "somebody else has changed the same records, so nothing was saved: choose which to keep"
}

type conflictAnswer struct {
	httpapi.ErrorBody
	Theirs conflicts `json:"theirs"`
}

func save(w http.ResponseWriter, r *http.Request, z *zone) error {
	request, err := web.ReadJSON[saveRequest](r, web.RefuseUnknown)
	if err != nil {
		return err
	}
	if len(request.Changes) > web.MaxRRsets {
		return fmt.Errorf("%w: one save may change %d RRsets: split it", keyspace.ErrTooLarge, web.MaxRRsets)
	}
	verdict, err := z.Change(r.Context(), func(d *draft.Draft) (edit.Edit, error) { return z.build(d, request) })
	if theirs, ok := errors.AsType[conflicts](err); ok {
		refusal := &httpapi.Error{Code: web.CodeChanged, Message: theirs.Error()}
		web.WriteJSON(w, http.StatusConflict, conflictAnswer{httpapi.ErrorBody{Error: refusal}, theirs})
		return nil
	}
	if err == nil {
		web.WriteJSON(w, http.StatusOK, saved{verdict.Version, verdict.Changed})
	}
	return err
}

func (z *zone) build(d *draft.Draft, request saveRequest) (edit.Edit, error) {
	e := edit.Edit{Message: request.Message}
	var theirs conflicts
	for _, c := range request.Changes {
		rrtype, err := editableType(c.Type)
		if err != nil {
			return e, web.Invalid(err)
		}
		key, err := z.keyOf(c.Name, rrtype)
		if err != nil {
			return e, err
		}
		now, err := describe(d.Tree(), key)
		if err != nil {
			return e, err
		}
		// What is as wanted already is no conflict: the answer to an earlier save may have been lost.
		if !c.Seen.matches(now) && !c.Wanted.matches(now) {
			theirs = append(theirs, now)
			continue
		}
		op, err := c.Wanted.op(d.Tree(), key, now)
		if err != nil {
			return e, web.Invalid(fmt.Errorf("%s %s: %w", now.Label, now.Type, err))
		}
		unchanged, _ := edits.Unchanged(d, key) // the state is whole
		e.Conditions = append(e.Conditions, unchanged)
		e.Ops = append(e.Ops, op)
	}
	if len(theirs) > 0 {
		return e, theirs
	}
	return e, nil
}

func (c content) matches(set recordSet) bool {
	var data []string
	for _, v := range set.Values {
		data = append(data, v.Data)
	}
	slices.Sort(data)
	return slices.Equal(data, slices.Sorted(slices.Values(c.Data))) && (len(data) == 0 || c.TTL == set.TTL)
}

// op returns the operation that gives an RRset the content. Records that stay are not parsed again.
func (c content) op(tree keyspace.Tree, key []byte, now recordSet) (edit.Op, error) {
	if len(c.Data) == 0 {
		return edit.Op{Kind: edit.Delete, Key: key}, nil
	}
	stored, err := recordsAt(tree, key)
	if err != nil {
		return edit.Op{}, err
	}
	byData := map[string]dns.RR{}
	for i, rr := range stored {
		byData[now.Values[i].Data] = rr
	}
	var records []dns.RR
	for _, data := range c.Data {
		rr := byData[data]
		if rr == nil {
			if rr, err = zonefile.ParseRecord(now.Name, now.Type, c.TTL, []string{data}, "."); err != nil {
				return edit.Op{}, err
			}
		}
		rr.Header().Ttl = c.TTL
		records = append(records, rr)
	}
	entry, err := rrset.Encode(records)
	return edit.Op{Kind: edit.Set, Key: key, Value: entry.Value}, err
}
