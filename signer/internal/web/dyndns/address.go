package dyndns

import (
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/edit"
	"github.com/loko-dns/loko/signer/internal/web"
)

const (
	// newTTL is short, since the address will change. An RRset that exists keeps its own.
	newTTL       = 60
	maxAddresses = 16
)

// addressesOf returns the one or more addresses that a request wants published.
func addressesOf(r *http.Request) ([]netip.Addr, error) {
	query := r.URL.Query()
	if strings.EqualFold(query.Get("offline"), "yes") {
		return nil, web.Invalid(errors.New("offline is not supported: delete the records instead"))
	}
	addrs, err := parseAddresses(strings.Join(slices.Concat(query["myip"], query["myipv6"]), ","))
	if err == nil && len(addrs) == 0 {
		addrs, err = callerOf(r)
	}
	if err != nil {
		return nil, web.Invalid(err)
	}
	return addrs, nil
}

// parseAddresses passes over empty items, which a router leaves for a family that it lacks.
func parseAddresses(list string) (addrs []netip.Addr, _ error) {
	for _, word := range strings.FieldsFunc(list, func(r rune) bool { return r == ',' || r == ' ' }) {
		addr, err := netip.ParseAddr(word)
		if err != nil || addr.Zone() != "" || addr.Unmap().IsUnspecified() {
			return nil, fmt.Errorf("%+.60q is not an address: write myip like 192.0.2.1,2001:db8::1", word)
		}
		if len(addrs) == maxAddresses {
			return nil, fmt.Errorf("myip may have %d addresses: leave some out", maxAddresses)
		}
		addrs = append(addrs, addr.Unmap())
	}
	return addrs, nil
}

// callerOf looks past a reverse proxy on this machine. A false header gains nothing that myip does not give.
func callerOf(r *http.Request) ([]netip.Addr, error) {
	peer, _ := netip.ParseAddrPort(r.RemoteAddr) // the socket is TCP
	addr := peer.Addr().Unmap()
	if addr.IsLoopback() {
		hops := strings.Join(r.Header.Values("X-Forwarded-For"), ",")
		last, _ := netip.ParseAddr(strings.TrimSpace(hops[strings.LastIndex(hops, ",")+1:]))
		addr = last.Unmap()
	}
	if !addr.IsGlobalUnicast() || addr.Zone() != "" {
		return nil, errors.New("the request has no myip, and comes from a loopback or link-local address: " +
			"send myip, or have the reverse proxy set X-Forwarded-For")
	}
	return []netip.Addr{addr}, nil
}

func typeOf(addr netip.Addr) uint16 {
	if addr.Is4() {
		return dns.TypeA
	}
	return dns.TypeAAAA
}

// setAddresses leaves alone a family of which there is no address, as clients report each by itself.
func setAddresses(name string, addrs []netip.Addr) (ops []edit.Op, _ error) {
	for _, rrtype := range []uint16{dns.TypeA, dns.TypeAAAA} {
		h := dns.RR_Header{Name: name, Rrtype: rrtype, Class: dns.ClassINET, Ttl: newTTL}
		var records []dns.RR
		for _, addr := range addrs {
			if typeOf(addr) == rrtype {
				records = append(records, rrset.Unpack(h, addr.AsSlice()))
			}
		}
		if records == nil {
			continue
		}
		entry, err := rrset.Encode(records)
		if err != nil {
			return nil, err
		}
		ops = append(ops, edit.Op{Kind: edit.Set, Key: entry.Key, Value: entry.Value, KeepTTL: true})
	}
	return ops, nil
}

func joinAddresses(addrs []netip.Addr) string {
	words := make([]string, len(addrs))
	for i, addr := range addrs {
		words[i] = addr.String()
	}
	return strings.Join(words, ",")
}
