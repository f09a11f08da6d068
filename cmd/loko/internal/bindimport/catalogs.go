package bindimport

import (
	"slices"

	"github.com/loko-dns/loko/cmd/loko/internal/bindimport/acl"
)

// carryCatalogs follows the zones that catalog-zones names, and returns the other zones.
func carryCatalogs(peers remotes, views []*bindView, zones []*zone, out *output) []*zone {
	src := peers.src
	for _, v := range views {
		list := src.get(scope{v.statement, src.options}, "catalog-zones")
		for _, entry := range list.Block() {
			name, _ := canonicalName(entry.Word(1))
			i := slices.IndexFunc(zones, func(z *zone) bool { return z.view == v && z.name == name })
			if i < 0 || zones[i].file != "" {
				src.leaveOut(entry, "LOKO follows a catalog from a primary: make it a secondary zone, and import again")
				continue
			}
			carryCatalog(peers, entry, zones[i], out)
			zones = slices.Delete(zones, i, i+1)
		}
	}
	return zones
}

func carryCatalog(peers remotes, entry *statement, z *zone, out *output) {
	src, members := peers.src, scope{z.view.statement, peers.src.options}
	if allowed, _ := src.queriers(members); !z.view.public || !allowed.Covers(acl.Everybody) {
		src.leaveOut(z.statement, "this catalog's zones are not for everybody, so follow it with a signer that "+
			"has --view")
		return
	}
	follow, ok := peers.follow(z, "follow-catalog")
	if !ok {
		return
	}
	out.addTask(z, follow)
	out.catalogs++
	src.note(entry, "LOKO takes its zones from the catalog's own primary, under the same key, and gives them only "+
		"the rules in %s that name no zone: check that this will do", configFile)
}
