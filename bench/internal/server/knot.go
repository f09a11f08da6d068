//go:build linux

package server

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/miekg/dns"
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
template:
  - id: default
    zonefile-sync: -1
    journal-content: none
zone:
`

func findKnot(ctx context.Context) (Program, error) {
	binary, err := exec.LookPath("knotd")
	if err != nil {
		binary, err = exec.LookPath("/usr/sbin/knotd") // not on an ordinary user's PATH
	}
	if err != nil {
		return Program{}, errors.New("knotd is not installed: install Knot DNS (Debian's package knot), or pass -servers loko")
	}
	banner, err := exec.CommandContext(ctx, binary, "--version").Output()
	if err != nil {
		return Program{}, fmt.Errorf("%s --version: %w", binary, err)
	}
	firstLine, _, _ := strings.Cut(string(banner), "\n")
	version := firstLine[strings.LastIndex(firstLine, " ")+1:]
	return Program{Name: "knot", Version: version, binary: binary, configure: configureKnot}, nil
}

func configureKnot(s site) (launch, error) {
	config := fmt.Appendf(nil, knotConfig, s.dns.Addr(), s.dns.Port(), s.dir, s.workers)
	for _, zone := range s.zones {
		config = fmt.Appendf(config, "  - domain: %s\n    file: %q\n", zone.Origin, zone.Path)
	}
	path := filepath.Join(s.dir, "knot.conf")
	if err := os.WriteFile(path, config, 0o600); err != nil {
		return launch{}, err
	}
	query := new(dns.Msg).SetQuestion(s.zones[len(s.zones)-1].Origin, dns.TypeSOA)
	return launch{exec.Command(s.binary, "--config", path), func(ctx context.Context) bool {
		reply, err := dns.ExchangeContext(ctx, query, s.dns.String())
		return err == nil && len(reply.Answer) > 0
	}}, nil
}
