// Command caddy is Caddy with its standard modules and the DNS provider "loko".
//
// It is a module of its own, so that LOKO does not depend on Caddy. A workspace
// gives it the lokodns of this checkout:
//
//	go work init . ../..
//	go build -tags nobadger,nomysql,nopgx
package main

import (
	caddycmd "github.com/caddyserver/caddy/v2/cmd"
	_ "github.com/caddyserver/caddy/v2/modules/standard" // import any other plugin beside this
)

func main() { caddycmd.Main() }
