package pdns

import (
	"errors"
	"fmt"
	"math"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
	"github.com/loko-dns/loko/internal/edit"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/dnssec"
	"github.com/loko-dns/loko/signer/internal/draft"
	"github.com/loko-dns/loko/signer/internal/edits"
	"github.com/loko-dns/loko/signer/internal/gateway"
	"github.com/loko-dns/loko/signer/internal/web"
	"github.com/loko-dns/loko/signer/internal/zoneedit"
)

func patchZone(w http.ResponseWriter, r *http.Request, zone *gateway.Zone) error {
	body, err := web.ReadJSON[patch](r, web.IgnoreUnknown)
	if err != nil {
		return err
	}
	if len(body.RRsets) > web.MaxRRsets {
		return fmt.Errorf("%w: the request has %d RRsets, and the limit is %d: split it",
			keyspace.ErrTooLarge, len(body.RRsets), web.MaxRRsets)
	}
	ops, err := body.ops(zone.Origin)
	if err != nil {
		return web.Invalid(err)
	}
	_, err = zone.Change(r.Context(), func(*draft.Draft) (edit.Edit, error) {
		return edit.Edit{Ops: withSerial(ops, edits.SerialOf(zone.Origin, zone.State))}, nil
	})
	if err != nil {
		return err
	}
	w.WriteHeader(http.StatusNoContent)
	return nil
}

// withSerial puts the zone's serial in an SOA. A client sends a stale one or 0, and leaves the counting to the server.
func withSerial(ops []edit.Op, serial uint32) []edit.Op {
	ops = slices.Clone(ops)
	for i, op := range ops {
		if op.Kind == edit.Set && dnssec.TypeOf(op.Key) == dns.TypeSOA {
			ops[i].Value = zoneedit.WithSerial(op.Value, serial)
		}
	}
	return ops
}

// ops returns one operation for each RRset. Of a DELETE and a REPLACE of the same one, the later stands.
func (p patch) ops(origin string) (ops []edit.Op, _ error) {
	if p.RRsets == nil {
		return nil, errors.New(`the request has no "rrsets": list the changes there`)
	}
	type mention struct{ key, changeType string }
	seen := map[mention]bool{}
	places := map[string]int{}
	for _, c := range p.RRsets {
		op, err := c.op(origin)
		if err != nil {
			return nil, fmt.Errorf("RRset %.255s %.20s: %w", c.Name, c.Type, err)
		}
		m := mention{string(op.Key), strings.ToUpper(c.ChangeType)}
		if seen[m] {
			return nil, fmt.Errorf("RRset %s has %s twice: put its records in one", edits.Describe(op.Key), m.changeType)
		}
		seen[m] = true
		if op.Kind == noChange {
			continue
		}
		if place, ok := places[m.key]; ok {
			ops[place] = op
		} else {
			places[m.key] = len(ops)
			ops = append(ops, op)
		}
	}
	return ops, nil
}

// noChange is the kind of a REPLACE that only clears comments, of which there are none.
const noChange edit.Kind = 0

func (c change) op(origin string) (edit.Op, error) {
	h, err := c.header(origin)
	if err != nil {
		return edit.Op{}, err
	}
	key, err := rrset.Key(h.Name, h.Rrtype)
	if err != nil {
		return edit.Op{}, err
	}
	switch {
	case strings.EqualFold(c.ChangeType, "DELETE"):
		return edit.Op{Kind: edit.Delete, Key: key}, nil
	case !strings.EqualFold(c.ChangeType, "REPLACE"):
		return edit.Op{}, fmt.Errorf("changetype %.20q is not known: use REPLACE or DELETE", c.ChangeType)
	case slices.ContainsFunc(c.Comments, func(c comment) bool { return c.Content != "" }):
		return edit.Op{}, errors.New("comments are not supported, and would be lost: leave them out")
	case c.Records == nil && c.Comments == nil:
		return edit.Op{}, errors.New(`REPLACE has no "records": list them, or use DELETE`)
	case c.Records == nil:
		return edit.Op{Kind: noChange, Key: key}, nil
	case len(c.Records) == 0:
		return edit.Op{Kind: edit.Delete, Key: key}, nil
	}
	value, err := c.encode(h)
	return edit.Op{Kind: edit.Set, Key: key, Value: value}, err
}

// header returns all of the records' header but the TTL.
func (c change) header(origin string) (h dns.RR_Header, err error) {
	h.Class = dns.ClassINET
	if h.Name, err = zonefile.Name(c.Name); err != nil {
		return h, err
	}
	switch {
	case !strings.HasSuffix(c.Name, "."):
		return h, errors.New("the name lacks its final dot: write it in full, and end it with a dot")
	case !dns.IsSubDomain(origin, h.Name):
		return h, fmt.Errorf("the name is outside zone %s: send it to its own zone", origin)
	}
	if h.Rrtype, err = zonefile.Type(c.Type); err != nil {
		return h, err
	}
	return h, edits.CheckEditable(h.Rrtype)
}

func (c change) encode(h dns.RR_Header) (value []byte, _ error) {
	ttl, err := strconv.ParseUint(c.TTL.String(), 10, 31)
	if err != nil {
		return nil, fmt.Errorf(`"ttl" is missing or out of range: give whole seconds, from 0 to %d`, math.MaxInt32)
	}
	h.Ttl = uint32(ttl)
	records := make([]dns.RR, len(c.Records))
	for i, r := range c.Records {
		if r.Disabled {
			return nil, errors.New("disabled records are not supported, and would be lost: enable the record, or leave it out")
		}
		if records[i], err = parseContent(h, r.Content); err != nil {
			return nil, err
		}
	}
	entry, err := rrset.Encode(records)
	return entry.Value, err
}
