package lokodns

import (
	"strings"
	"time"

	"github.com/libdns/libdns"
	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
)

// export returns records as libdns's own types. One stays a [libdns.RR] if there
// is no such type, or if that would not give the same record back.
func export(records []dns.RR, origin string) []libdns.Record {
	exported := make([]libdns.Record, len(records))
	for i, rr := range records {
		exported[i] = typed(rr, origin)
	}
	return exported
}

func typed(rr dns.RR, origin string) libdns.Record {
	h := rr.Header()
	name, ttl := relativeName(h.Name, origin), time.Duration(h.Ttl)*time.Second
	switch data := rdata(rr); {
	case h.Rrtype == dns.TypeTXT:
		return libdns.TXT{Name: name, TTL: ttl, Text: joinStrings(data)}
	case h.Rrtype == dns.TypeCAA && len(data) >= 2 && len(data) >= 2+int(data[1]):
		tagEnd := 2 + int(data[1])
		return libdns.CAA{
			Name: name, TTL: ttl, Flags: data[0], Tag: string(data[2:tagEnd]), Value: string(data[tagEnd:]),
		}
	}
	opaque := libdns.RR{Name: name, TTL: ttl, Type: rrset.Type(h.Rrtype).String(), Data: presentData(rr)}
	record, err := parseAtAnyName(opaque)
	if err != nil {
		return opaque
	}
	if back, err := parse(record.RR(), h.Name, origin); err != nil || identify(back) != identify(rr) {
		return opaque
	}
	return record
}

// parseAtAnyName is [libdns.RR.Parse], which splits the names of services, but
// leaves whole a name that libdns would not put together again.
func parseAtAnyName(r libdns.RR) (libdns.Record, error) {
	if record, err := r.Parse(); err == nil && record.RR().Name == r.Name && record.RR().Type == r.Type {
		return record, nil
	}
	name := r.Name
	switch r.Type {
	case "SRV":
		r.Name = "_service._tcp"
		record, err := r.Parse()
		srv := record.(libdns.SRV)
		srv.Service, srv.Transport, srv.Name = "", "", name
		return srv, err
	case "HTTPS":
		r.Name = "@"
		record, err := r.Parse()
		binding := record.(libdns.ServiceBinding)
		binding.Name = name
		return binding, err
	}
	return r, nil
}

// presentData returns a record's data as in a zone file.
func presentData(rr dns.RR) string {
	const fields = 5 // after the name, TTL, class and type
	data := strings.SplitN(zonefile.Format(rr), "\t", fields)[fields-1]
	if t := rr.Header().Rrtype; t == dns.TypeHTTPS || t == dns.TypeSVCB {
		data = strings.ReplaceAll(data, `=""`, "") // libdns drops a parameter with an empty value
	}
	return data
}

// relativeName is [libdns.RelativeName] for names of any case.
func relativeName(name, origin string) string {
	labels := dns.SplitDomainName(name)
	labels = labels[:max(len(labels)-dns.CountLabel(origin), 0)]
	if len(labels) == 0 {
		return "@"
	}
	return strings.Join(labels, ".")
}
