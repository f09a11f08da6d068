package editor

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"iter"
	"net/http"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/alias"
	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/dnsdata/search"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/web"
)

// Limits on one page of records. A scan that reaches one goes on in the next.
const (
	pageRecords = 100
	scanRRsets  = 25_000
	scanBytes   = 4 << 20
	maxSearch   = 1024
)

type recordsPage struct {
	Sets []recordSet `json:"sets"`
	// Next is the key, in hex, at which to go on. It is absent at the end.
	Next string `json:"next,omitempty"`
	// Followed says that the zone's records come from another primary server.
	Followed bool `json:"followed,omitempty"`

	records int
}

func listRecords(w http.ResponseWriter, r *http.Request, z *zone) error {
	text := r.URL.Query().Get("search")
	from, err := hex.DecodeString(r.URL.Query().Get("from"))
	if err != nil {
		return fmt.Errorf("%w: from must be the next of an earlier page", httpapi.ErrBadRequest)
	}
	if len(text) > maxSearch {
		return fmt.Errorf("%w: a search may take %d bytes: shorten it", httpapi.ErrBadRequest, maxSearch)
	}
	page, err := z.page(search.Parse(text, z.Origin), from)
	if err == nil {
		web.WriteJSON(w, http.StatusOK, page)
	}
	return err
}

// page returns the matching RRsets from a key on. The first page begins with those at the very name sought.
func (z *zone) page(q search.Query, from []byte) (recordsPage, error) {
	page := recordsPage{Sets: []recordSet{}}
	_, page.Followed, _ = z.State.Tree().Get([]byte(httpapi.FollowingKey)) // the state is whole
	if len(from) == 0 {
		if err := z.addNamed(&page, q); err != nil {
			return page, err
		}
	}
	scanned, read := 0, 0
	for _, span := range z.Grant.Rules.Reach() {
		for key, stored := range z.entries(span, from) {
			if page.records >= pageRecords || scanned == scanRRsets || read >= scanBytes {
				page.Next = hex.EncodeToString(key)
				return page, nil
			}
			scanned++
			if !z.lists(key) {
				continue
			}
			read += len(stored)
			if err := z.addIf(&page, q, key, search.Part); err != nil {
				return page, err
			}
		}
	}
	return page, nil
}

// lists leaves out an ALIAS's addresses, which cannot be edited.
func (z *zone) lists(key []byte) bool { return z.shows(key) && !alias.IsDerived(z.State.Tree(), key) }

func (z *zone) addNamed(page *recordsPage, q search.Query) error {
	for _, name := range q.Names() {
		span, _ := rrset.NameSpan(name) // a search gives valid names
		for key := range z.entries(span, nil) {
			if !z.lists(key) {
				continue
			}
			if err := z.addIf(page, q, key, search.Named); err != nil {
				return err
			}
		}
	}
	return nil
}

// entries yields the part of a span from a key on.
func (z *zone) entries(span keyspace.Span, from []byte) iter.Seq2[[]byte, []byte] {
	if bytes.Compare(from, span.To) >= 0 {
		return func(func(_, _ []byte) bool) {}
	}
	span.From = slices.MaxFunc([][]byte{span.From, from}, bytes.Compare)
	entries, _ := z.State.Tree().Scan(span) // the state is whole
	return entries
}

// addIf adds an RRset that matches with just the wanted rank, so that none is listed twice.
func (z *zone) addIf(page *recordsPage, q search.Query, key []byte, wanted search.Rank) error {
	records, err := recordsAt(z.State.Tree(), key)
	if err != nil {
		return err
	}
	var texts []string
	for _, rr := range records {
		texts = append(texts, searchText(rr))
	}
	if h := records[0].Header(); q.Rank(h.Name, rrset.Type(h.Rrtype).String(), texts) != wanted {
		return nil
	}
	set, err := describe(z.State.Tree(), key)
	page.Sets = append(page.Sets, set)
	page.records += len(set.Values)
	return err
}

// searchText is quicker than [dataOf], and joins the strings of a TXT record as the page does.
func searchText(rr dns.RR) string {
	if txt, ok := rr.(*dns.TXT); ok {
		return strings.Join(txt.Txt, "")
	}
	if rr.Header().Rrtype == rrset.TypeALIAS {
		return dataOf(rr)
	}
	return strings.TrimPrefix(rr.String(), rr.Header().String())
}
