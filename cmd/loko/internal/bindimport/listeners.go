package bindimport

import (
	"cmp"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/loko-dns/loko/cmd/loko/internal/bindimport/acl"
)

// listeners has the addresses that were carried over, by serve's setting for them.
type listeners map[string][]netip.AddrPort

const plainDNS, overTLS, overHTTPS = "dns", "dns-tls", "dns-https"

var portOptions = map[string]string{plainDNS: "port", overTLS: "tls-port", overHTTPS: "https-port"}

func carryListeners(src *source, out *output) listeners {
	found := listeners{}
	cert := certificate{src: src}
	for _, family := range []struct {
		keyword string
		any     netip.Addr
	}{{"listen-on", netip.IPv4Unspecified()}, {"listen-on-v6", netip.IPv6Unspecified()}} {
		statements := src.options.All(family.keyword)
		if statements == nil {
			found[plainDNS] = append(found[plainDNS], netip.AddrPortFrom(family.any, src.port("port")))
		}
		for _, s := range statements {
			src.take(s)
			setting, ok := cert.settingFor(s)
			if !ok {
				continue
			}
			port := src.number(s, s.After("port"), src.port(portOptions[setting]))
			for _, addr := range listenedAddresses(src, s, family.any) {
				found[setting] = append(found[setting], netip.AddrPortFrom(addr, port))
			}
		}
	}
	if found[plainDNS] == nil {
		src.note(cmp.Or(src.options, src.Top), "no address for plain DNS is carried over: set dns in %s", configFile)
	}
	for _, setting := range []string{plainDNS, overTLS, overHTTPS} {
		out.serve.list(setting, withoutOverlaps(found[setting]))
	}
	out.serve.text("tls-cert", cert.chain)
	out.serve.text("tls-key", cert.key)
	return found
}

// listenedAddresses returns the addresses of a listen-on statement, in the family of a wildcard.
func listenedAddresses(src *source, s *statement, wildcard netip.Addr) (addrs []netip.Addr) {
	// Every address of a machine is in its localhost, and in its localnets.
	if list := s.Block(); len(list) > 0 && slices.Contains([]string{"localhost", "localnets"}, list[0].Keyword(0)) {
		return []netip.Addr{wildcard}
	}
	family := acl.At(netip.PrefixFrom(wildcard, 0))
	allowed := src.allowed(s).Within(family)
	if allowed.Covers(family) {
		return []netip.Addr{wildcard}
	}
	// Of a network, the machine has some addresses that cannot be known here.
	var carried []netip.Prefix
	for _, addr := range singleAddresses(src, s, map[*statement]bool{}) {
		if single := netip.PrefixFrom(addr, addr.BitLen()); allowed.Covers(acl.At(single)) {
			addrs, carried = append(addrs, addr), append(carried, single)
		}
	}
	if !acl.At(carried...).Covers(allowed) {
		src.note(s, "LOKO listens on addresses, not on networks: add each of this machine's to %s", configFile)
	}
	return addrs
}

// singleAddresses returns those that a list names, itself or through others.
func singleAddresses(src *source, list *statement, seen map[*statement]bool) (addrs []netip.Addr) {
	if seen[list] {
		return nil
	}
	seen[list] = true
	for _, element := range list.Block() {
		if network, ok := acl.ParseNetwork(element.Word(0)); ok && network.IsSingleIP() {
			addrs = append(addrs, network.Addr())
		} else {
			nested := cmp.Or(src.definition(element.Word(0), "acl"), element)
			addrs = append(addrs, singleAddresses(src, nested, seen)...)
		}
	}
	return addrs
}

// withoutOverlaps drops what a wildcard on the same port covers, which could not be bound beside it.
func withoutOverlaps(all []netip.AddrPort) (texts []string) {
	for _, a := range all {
		v4 := slices.Contains(all, netip.AddrPortFrom(netip.IPv4Unspecified(), a.Port()))
		v6 := slices.Contains(all, netip.AddrPortFrom(netip.IPv6Unspecified(), a.Port()))
		switch covered := v4 && a.Addr().Is4() || v6 && a.Addr().Is6(); {
		case v4 && v6: // this form also works on a machine without IPv6
			texts = append(texts, ":"+strconv.Itoa(int(a.Port())))
		case !covered || a.Addr().IsUnspecified():
			texts = append(texts, a.String())
		}
	}
	return texts
}

// A certificate is the one that LOKO presents on all its encrypted addresses.
type certificate struct {
	src        *source
	chain, key string
}

// settingFor returns serve's setting for a listen-on statement, or leaves that out.
func (c *certificate) settingFor(listen *statement) (setting string, ok bool) {
	src, name, http := c.src, strings.ToLower(listen.After("tls")), listen.After("http")
	if http == "" && (name == "" || name == "none") {
		return plainDNS, true
	}
	tls := src.definition(name, "tls")
	chain := src.absolute(src.get(scope{tls}, "cert-file").Word(1))
	key := src.absolute(src.get(scope{tls}, "key-file").Word(1))
	switch {
	case tls == nil:
		src.leaveOut(listen, "LOKO needs a certificate in files: set dns-tls or dns-https, tls-cert and tls-key")
	case tls.All("ca-file") != nil:
		src.leaveOut(listen, "LOKO does not ask clients for certificates: guard transfers by TSIG, and set dns-tls")
	case !isFile(chain) || !isFile(key):
		src.leaveOut(listen, "%s or %s is missing: copy them there, and import again", chain, key)
	case c.chain != "" && c.chain != chain:
		src.leaveOut(listen, "LOKO presents one certificate, %s: if that will do, add this address", c.chain)
	default:
		src.open(tls)
		c.chain, c.key = chain, key
		if custom := src.definition(http, "http"); custom != nil {
			src.note(custom, "LOKO answers at /dns-query, with its own limits: point clients there")
		}
		if http != "" {
			return overHTTPS, true
		}
		return overTLS, true
	}
	return "", false
}

func isFile(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.Mode().IsRegular()
}
