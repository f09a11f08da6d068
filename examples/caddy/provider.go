package main

import (
	"github.com/caddyserver/caddy/v2"
	"github.com/caddyserver/caddy/v2/caddyconfig/caddyfile"

	"github.com/loko-dns/loko/lokodns"
)

func init() { caddy.RegisterModule(new(provider)) }

// provider makes a [lokodns.Provider] a Caddy module.
type provider struct{ lokodns.Provider }

var (
	_ caddy.Provisioner     = (*provider)(nil)
	_ caddyfile.Unmarshaler = (*provider)(nil)
)

func (*provider) CaddyModule() caddy.ModuleInfo {
	return caddy.ModuleInfo{ID: "dns.providers.loko", New: func() caddy.Module { return new(provider) }}
}

// Provision expands placeholders, such as {env.LOKO_HOME}.
func (p *provider) Provision(caddy.Context) error {
	replacer := caddy.NewReplacer()
	for _, field := range p.fields() {
		// An empty tree would trust any server, so an unset variable is an error.
		expanded, err := replacer.ReplaceOrErr(*field, true, true)
		if err != nil {
			return err
		}
		*field = expanded
	}
	return nil
}

// UnmarshalCaddyfile reads
//
//	dns loko {
//		keys FOLDER, or editor_key KEY
//		server URL
//		tree ID
//	}
func (p *provider) UnmarshalCaddyfile(d *caddyfile.Dispenser) error {
	d.Next() // the provider's name
	if d.NextArg() {
		return d.ArgErr()
	}
	for nesting := d.Nesting(); d.NextBlock(nesting); {
		field, known := p.fields()[d.Val()]
		if !known {
			return d.Errf("unknown option %q: loko takes keys, editor_key, server and tree", d.Val())
		}
		if !d.AllArgs(field) {
			return d.ArgErr()
		}
	}
	if p.Keys == "" && p.EditorKey == "" {
		return d.Err(`loko needs "keys" or "editor_key": give the folder keys of a LOKO_HOME, or an editor's key`)
	}
	return nil
}

func (p *provider) fields() map[string]*string {
	return map[string]*string{"keys": &p.Keys, "editor_key": &p.EditorKey, "server": &p.Server, "tree": &p.Tree}
}
