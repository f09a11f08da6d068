package bindimport

import (
	"slices"
	"strings"

	"github.com/loko-dns/loko/cmd/loko/internal/bindimport/acl"
	viewformat "github.com/loko-dns/loko/internal/format/view"
)

// An audience is whom one of LOKO's views can be for: whoever has one of some keys, or else is in some networks.
type audience struct {
	networks acl.Clients
	keys     []string
}

// audienceOf returns as much of a list's clients as an audience can hold.
func audienceOf(clients acl.Clients, keys keyring, list *statement) audience {
	a := audience{networks: clients.From(acl.Unsigned)}
	for _, name := range clients.Keys() {
		if !clients.Covers(acl.Signing(name)) {
			continue
		}
		if _, ok := keys.use(name, list); ok {
			a.keys = append(a.keys, name)
		}
	}
	return a
}

func (a audience) minus(b audience) audience {
	keys := slices.DeleteFunc(slices.Clone(a.keys), func(key string) bool { return slices.Contains(b.keys, key) })
	return audience{a.networks.Minus(b.networks), keys}
}

func (a audience) within(b audience) audience { return a.minus(a.minus(b)) }
func (a audience) empty() bool                { return a.networks.Empty() && len(a.keys) == 0 }

func (a audience) tooLarge() bool {
	return len(a.networks.Networks()) > viewformat.MaxNetworks || len(a.keys) > viewformat.MaxKeys
}

// maxViewName leaves room for a number.
const maxViewName = 40

// A view is one of LOKO's. No two share a network or a key, so their order does not matter.
type view struct {
	name string
	audience
	// clients are those whom LOKO gives the view.
	clients acl.Clients
}

// route names the views, and works out whom LOKO gives each.
func route(views []*view) {
	names := uniqueNames{"public": true}
	var keyed acl.Clients
	for _, v := range views {
		v.name = names.take("", strings.ReplaceAll(v.name, ".", "-"), maxViewName)
		for _, key := range v.keys {
			v.clients = v.clients.Plus(acl.Signing(key))
		}
		keyed = keyed.Plus(v.clients)
	}
	for _, v := range views {
		v.clients = v.clients.Plus(v.networks.Minus(keyed))
	}
}

// noteRouting reports the keys whose holders get another view from LOKO than from BIND.
func noteRouting(src *source, bindViews []*bindView, publicKeys []string) {
	private := slices.DeleteFunc(slices.Clone(bindViews), func(v *bindView) bool { return v.public })
	keys := slices.Clone(publicKeys)
	for _, v := range private {
		keys = append(keys, v.audience.keys...)
	}
	for _, v := range private {
		for _, key := range v.clients.Keys() {
			var ours acl.Clients
			if !slices.Contains(keys, key) {
				ours = v.audience.networks
			} else if slices.Contains(v.audience.keys, key) {
				ours = acl.Everybody
			}
			if !v.clients.From(key).Covers(ours) {
				src.note(v.statement, "LOKO also gives this view to some who sign with key %s, since a view's key "+
					"holds from any address, and any other key counts as none: check where that key is used", key)
			} else if !ours.Covers(v.clients.From(key)) {
				src.note(v.statement, "key %s does not pick this view, since in LOKO a key picks one view from any "+
					"address: let the key alone match here, and import again", key)
			}
		}
	}
}

// carryViews writes the commands that add the views and their zones.
func carryViews(views []*view, zones []*zone, out *output) {
	for _, v := range views {
		command := []string{"view", "add", v.name}
		if networks := v.networks.Networks(); len(networks) > 0 {
			command = append(command, "--from", strings.Join(texts(networks), ","))
		}
		if len(v.keys) > 0 {
			command = append(command, "--key", strings.Join(v.keys, ","))
		}
		out.commands = append(out.commands, command)
		out.views++
		for _, z := range zones {
			if z.copy != "" && slices.Contains(z.views, v) {
				out.commands = append(out.commands, []string{"apply", "--view", v.name, z.copy})
			}
		}
	}
}
