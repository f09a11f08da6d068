//go:build linux

package server

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
)

// nsdConfig names no remote, so NSD sends nothing but replies.
const nsdConfig = `server:
  ip-address: %[1]s@%[2]d
  server-count: %[4]d
  reuseport: yes
  username: ""
  database: ""
  pidfile: ""
  zonesdir: %[3]q
  xfrdir: %[3]q
  zonelistfile: "zone.list"
  xfrdfile: "xfrd.state"
  minimal-responses: yes
  rrl-ratelimit: 0
  rrl-whitelist-ratelimit: 0
remote-control:
  control-enable: no
`

func configureNSD(_ context.Context, s *Server) (launch, error) {
	o := s.options
	if o.Sign || o.Key != nil {
		return launch{}, errors.New("NSD neither signs nor takes updates: leave it out of -servers")
	}
	config := fmt.Appendf(nil, nsdConfig, s.DNS.Addr(), s.DNS.Port(), s.dir, len(o.Cores))
	for _, zone := range o.Zones {
		config = fmt.Appendf(config, "zone:\n  name: %q\n  zonefile: %q\n", zone.Origin, zone.Path)
	}
	path := s.path("nsd.conf")
	return launch{exec.Command(s.program.binary, "-d", "-c", path), s.answersSOA}, os.WriteFile(path, config, 0o600)
}
