package bindimport

import (
	"cmp"
	"net/netip"
	"path/filepath"
	"strings"

	"github.com/loko-dns/loko/cmd/loko/internal/bindimport/acl"
)

// remotes reads the lists of other servers, as in primaries and also-notify.
type remotes struct {
	src  *source
	keys keyring
}

// A remote is another server, and how to talk to it.
type remote struct {
	element  *statement
	addr     netip.AddrPort
	key, tls string // as they are written, or empty
}

// list returns the servers in a statement's block, and in the lists that it names.
func (r remotes) list(s *statement, in scope) (found []remote) {
	seen := map[*statement]bool{}
	var read func(list *statement, port, key, tls string)
	read = func(list *statement, port, key, tls string) {
		seen[list] = true
		port = cmp.Or(list.After("port"), port)
		if list.After("source")+list.After("source-v6") != "" {
			r.src.note(list, "the routing table picks the source address, so let these servers allow that one")
		}
		for _, e := range list.Block() {
			key, tls := cmp.Or(e.After("key"), key), cmp.Or(e.After("tls"), tls)
			if addr, err := netip.ParseAddr(e.Word(0)); err == nil {
				found = append(found, r.remote(e, addr, cmp.Or(e.After("port"), port), key, tls, in))
			} else if named := r.src.definition(e.Word(0), "primaries", "masters", "remote-servers"); named == nil {
				r.src.fail(e.Errorf("%.80q is neither an address nor the name of a list of primaries", e.Word(0)))
			} else if !seen[named] {
				read(named, port, key, tls)
			}
		}
	}
	read(s, "", "", "")
	return found
}

func (r remotes) remote(element *statement, addr netip.Addr, port, key, tls string, in scope) remote {
	portOption := "tls-port"
	if tls == "" || strings.EqualFold(tls, "none") {
		portOption, tls = "port", ""
	}
	if key == "" {
		keys := r.src.get(scope{r.server(addr, in)}, "keys")
		key = keys.Word(1)
		for _, inBraces := range keys.Block() {
			key = inBraces.Word(0)
		}
	}
	return remote{element, netip.AddrPortFrom(addr, r.src.number(element, port, r.src.port(portOption))), key, tls}
}

// server returns the server statement with the longest network that holds an address, or nil.
func (r remotes) server(addr netip.Addr, in scope) (best *statement) {
	longest := -1
	for _, block := range in {
		for _, s := range r.src.servers[block] {
			if network, ok := acl.ParseNetwork(s.Word(1)); ok && network.Contains(addr) && network.Bits() > longest {
				best, longest = s, network.Bits()
			}
		}
	}
	r.src.open(best)
	return best
}

// follow returns the task of some kind that follows a secondary zone, or leaves the zone out.
func (r remotes) follow(z *zone, kind string) (t task, ok bool) {
	list := r.src.get(scope{z.statement}, "primaries", "masters")
	primaries := r.list(list, z.scope)
	if len(primaries) == 0 {
		r.src.leaveOut(z.statement, "it has no primaries: name one, and import again")
		return t, false
	}
	first := primaries[0]
	if len(primaries) > 1 {
		r.src.note(list, "LOKO follows one primary, and was given %s: if that fails for long, name another in the "+
			"signer's settings", first.addr)
	}
	primary, caFile := first.addr.String(), ""
	if first.tls != "" {
		if primary, caFile, ok = r.overTLS(first); !ok {
			r.src.leaveOut(z.statement, "LOKO checks a primary's certificate, and presents none: give its tls "+
				"statement a ca-file or a remote-hostname, and no cert-file, and import again")
			return t, false
		}
	}
	key := ""
	if first.key != "" {
		if key, ok = r.keys.use(first.key, first.element); !ok {
			r.src.leaveOut(z.statement, "so is the key for its primary")
			return t, false
		}
	}
	t.kind, t.key = kind, key
	t.text("zone", z.name)
	t.text("primary", primary)
	t.text("key", key)
	t.text("ca-file", caFile)
	return t, true
}

func (r remotes) overTLS(server remote) (primary, caFile string, ok bool) {
	tls := r.src.definition(server.tls, "tls")
	r.src.open(tls)
	primary = "tls://" + server.addr.String()
	hostname, ca := r.src.get(scope{tls}, "remote-hostname"), r.src.get(scope{tls}, "ca-file")
	if hostname != nil {
		primary += "#" + hostname.Word(1)
	}
	if ca != nil {
		caFile = r.src.absolute(ca.Word(1))
	}
	return primary, caFile, cmp.Or(hostname, ca) != nil && tls.All("cert-file") == nil
}

// absolute returns the path of a file that stays where it is.
func (src *source) absolute(name string) string {
	path, err := filepath.Abs(src.Path(name))
	src.fail(err)
	return path
}
