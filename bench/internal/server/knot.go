//go:build linux

package server

import (
	"context"
	"fmt"
	"os"
	"os/exec"
)

// knotConfig names no remote, so Knot sends nothing but replies. With
// async-start off it answers only once every zone has loaded.
const knotConfig = `server:
  listen: %[1]s@%[2]d
  rundir: %[3]q
  udp-workers: %[4]d
  tcp-workers: 1
  background-workers: %[4]d
  async-start: off
log:
  - target: stderr
    any: warning
database:
  storage: %[3]q
`

const knotKey = `key:
  - id: %[1]s
    algorithm: hmac-sha256
    secret: %[2]s
acl:
  - id: updates
    key: %[1]s
    action: update
`

const knotTemplate = `template:
  - id: default
    zonefile-sync: -1
    dnssec-signing: %t
    %s
zone:
`

func configureKnot(_ context.Context, s *Server) (launch, error) {
	o := s.options
	config := fmt.Appendf(nil, knotConfig, s.DNS.Addr(), s.DNS.Port(), s.dir, len(o.Cores))
	changes := "journal-content: none"
	if o.Key != nil {
		// The journal's default mode syncs each change before the reply.
		config, changes = fmt.Appendf(config, knotKey, o.Key.Name, o.Key.Secret), "acl: updates"
	}
	config = fmt.Appendf(config, knotTemplate, o.Sign, changes)
	for _, zone := range o.Zones {
		config = fmt.Appendf(config, "  - domain: %s\n    file: %q\n", zone.Origin, zone.Path)
	}
	path := s.path("knot.conf")
	return launch{exec.Command(s.program.binary, "--config", path), s.answersSOA}, os.WriteFile(path, config, 0o600)
}
