//go:build linux

package server

import (
	"bytes"
	"context"
	"fmt"
	"net/http"
	"os/exec"
	"regexp"
	"time"

	"github.com/miekg/dns"
)

// probeTimeout is how long one probe for readiness waits for its reply.
const probeTimeout = 250 * time.Millisecond

var peers = map[string]struct {
	binary, versionFlag, debianPackage string
	configure                          func(context.Context, *Server) (launch, error)
}{
	"knot": {"knotd", "--version", "knot", configureKnot},
	"nsd":  {"nsd", "-v", "nsd", configureNSD},
	"bind": {"named", "-v", "bind9", configureBIND},
	"etcd": {"etcd", "--version", "etcd-server", configureEtcd},
}

// FindPeer locates an installed program other than LOKO.
func FindPeer(ctx context.Context, name string) (Program, error) {
	peer, ok := peers[name]
	if !ok {
		return Program{}, fmt.Errorf("unknown server %q: choose loko, knot, nsd or bind", name)
	}
	binary, err := exec.LookPath(peer.binary)
	if err != nil {
		binary, err = exec.LookPath("/usr/sbin/" + peer.binary) // not on an ordinary user's PATH
	}
	if err != nil {
		return Program{}, fmt.Errorf("%s is not installed: install it (Debian's package %s)", peer.binary, peer.debianPackage)
	}
	banner, err := exec.CommandContext(ctx, binary, peer.versionFlag).CombinedOutput()
	if err != nil {
		return Program{}, fmt.Errorf("%s %s: %w", binary, peer.versionFlag, err)
	}
	version := regexp.MustCompile(`\d+(\.\d+)+`).Find(banner)
	return Program{Name: name, Version: string(version), binary: binary, configure: peer.configure}, nil
}

// answersSOA reports whether the server answers for its last zone, and not as stale.
func (s *Server) answersSOA(ctx context.Context) bool {
	zones := s.options.Zones
	query := new(dns.Msg).SetQuestion(zones[len(zones)-1].Origin, dns.TypeSOA).SetEdns0(dns.MinMsgSize, false)
	reply, _, err := (&dns.Client{Timeout: probeTimeout}).ExchangeContext(ctx, query, s.DNS.String())
	return err == nil && len(reply.Answer) > 0 && reply.IsEdns0() != nil && len(reply.IsEdns0().Option) == 0
}

// passes returns a probe of one path of the server's API.
func (s *Server) passes(path string) func(context.Context) bool {
	return func(ctx context.Context) bool {
		request, err := http.NewRequestWithContext(ctx, http.MethodGet, s.API+path, nil)
		if err != nil {
			return false
		}
		response, err := http.DefaultClient.Do(request)
		if err != nil {
			return false
		}
		defer response.Body.Close()
		return response.StatusCode == http.StatusOK
	}
}

func freeURL() (string, error) {
	addr, err := freeAddr()
	return "http://" + addr.String(), err
}

// output runs a command to its end, and quotes its complaints if it fails.
func output(cmd *exec.Cmd) ([]byte, error) {
	var complaints bytes.Buffer
	cmd.Stderr = &complaints
	out, err := cmd.Output()
	if err != nil {
		return nil, fmt.Errorf("%v: %w\n%s", cmd, err, &complaints)
	}
	return out, nil
}
