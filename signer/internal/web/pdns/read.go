package pdns

import (
	"bufio"
	"bytes"
	"encoding/json"
	"fmt"
	"iter"
	"net/http"
	"net/url"
	"strings"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/alias"
	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/dnssec"
	"github.com/loko-dns/loko/signer/internal/edits"
	"github.com/loko-dns/loko/signer/internal/gateway"
	"github.com/loko-dns/loko/signer/internal/web"
)

const streamBuffer = 64 << 10

var allRRsets = keyspace.Prefix([]byte{rrset.ClassData})

func getZone(w http.ResponseWriter, r *http.Request, zone *gateway.Zone) error {
	summary := summarize(zone.Origin, edits.SerialOf(zone.Origin, zone.State), zone.Signed())
	query := r.URL.Query()
	if query.Get("rrsets") == "false" {
		web.WriteJSON(w, http.StatusOK, summary)
		return nil
	}
	span, err := filterSpan(query)
	if err != nil {
		return web.Invalid(err)
	}
	sets, err := recordSets(zone, span)
	if err != nil {
		return err
	}
	return streamZone(w, http.StatusOK, summary, sets)
}

// filterSpan returns the span that rrset_name and rrset_type ask for. As in PowerDNS, the type needs the name.
func filterSpan(query url.Values) (keyspace.Span, error) {
	if query.Get("rrset_name") == "" {
		return allRRsets, nil
	}
	name, err := zonefile.Name(query.Get("rrset_name"))
	if err != nil {
		return keyspace.Span{}, err
	}
	typeName := query.Get("rrset_type")
	if typeName == "" || strings.EqualFold(typeName, "ANY") {
		return rrset.NameSpan(name)
	}
	rrtype, err := zonefile.Type(typeName)
	if err != nil {
		return keyspace.Span{}, err
	}
	key, err := rrset.Key(name, rrtype)
	return keyspace.Key(key), err
}

// streamZone writes an RRset at a time, so that a large zone takes no more memory than a small one.
func streamZone(w http.ResponseWriter, status int, summary zoneSummary, sets iter.Seq[recordSet]) error {
	head, err := json.Marshal(summary)
	if err != nil {
		return err
	}
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	out := bufio.NewWriterSize(w, streamBuffer)
	fmt.Fprintf(out, `%s,"rrsets":[`, bytes.TrimSuffix(head, []byte("}")))
	encoder, separator := json.NewEncoder(out), ""
	for set := range sets {
		_, _ = out.WriteString(separator) // an error lasts, and so shows below
		if encoder.Encode(set) != nil {
			break // the client has gone
		}
		separator = ","
	}
	_, _ = out.WriteString("]}\n")
	_ = out.Flush()
	return nil
}

// recordSets yields the RRsets in a span. It leaves out what signing makes, and an ALIAS's
// addresses, as PowerDNS does, since a client would try to delete that.
func recordSets(zone *gateway.Zone, span keyspace.Span) (iter.Seq[recordSet], error) {
	keys, err := dnssec.Note(zone.State.Tree())
	if err != nil {
		return nil, err
	}
	entries, err := zone.State.Tree().Scan(span)
	if err != nil {
		return nil, err
	}
	return func(yield func(recordSet) bool) {
		for key, value := range entries {
			name, rrtype, err := rrset.ParseKey(key)
			stored, valid := rrset.Parse(rrtype, value)
			if err != nil || !valid || edits.CheckEditable(rrtype) != nil {
				continue // no name server answers with an entry that it cannot read either
			}
			if keys != nil && name == zone.Origin && isKeyType(rrtype) || alias.IsDerived(zone.State.Tree(), key) {
				continue
			}
			if !yield(present(name, rrtype, stored)) {
				return
			}
		}
	}, nil
}

func isKeyType(rrtype uint16) bool {
	return rrtype == dns.TypeDNSKEY || rrtype == dns.TypeCDS || rrtype == dns.TypeCDNSKEY
}

func present(name string, rrtype uint16, stored rrset.Set) recordSet {
	set := recordSet{Name: name, Type: rrset.Type(rrtype).String(), TTL: stored.TTL, Comments: []comment{}}
	for rdata := range stored.Records.All() {
		set.Records = append(set.Records, record{Content: formatContent(rrtype, rdata)})
	}
	return set
}

func exportZone(w http.ResponseWriter, _ *http.Request, zone *gateway.Zone) error {
	w.Header().Set("Content-Type", "text/plain; charset=us-ascii")
	if zonefile.WriteAliases(w, zone.Origin, zone.State.Tree()) != nil {
		panic(http.ErrAbortHandler) // part of a zone must not pass for all of it
	}
	return nil
}
