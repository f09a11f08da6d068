package cluster

import (
	"crypto/ed25519"
	"errors"
	"log/slog"
	"net"
	"strings"
	"testing"

	"github.com/loko-dns/loko/loko/internal/cluster/roster"
	"github.com/loko-dns/loko/loko/internal/cluster/transport"
	"github.com/loko-dns/loko/loko/internal/replica"
)

func TestStrangersShareOneWarning(t *testing.T) {
	var out strings.Builder
	warn := LogMismatches(roster.New(), slog.New(slog.NewTextHandler(&out, nil)))
	for i := range byte(3) {
		warn(transport.Mismatch{Peer: ed25519.PublicKey{i}, Addr: &net.TCPAddr{}, Err: transport.ErrProtocol})
	}
	if n := strings.Count(out.String(), "no protocol in common"); n != 1 {
		t.Errorf("%d warnings:\n%s", n, &out)
	}
}

func TestStrangersReachOnlyTheRoutesThatAreOpenToThem(t *testing.T) {
	folder, err := replica.OpenFolder(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	defer folder.Close()
	copies, _, err := replica.Open(folder, replica.Config{})
	if err != nil {
		t.Fatal(err)
	}
	s := Server{Replica: copies, Routes: []Route{{Protocol: "closed/1"}, {Protocol: "open/1", Strangers: true}}}
	stranger := folder.Identity.Get().PublicKey()
	if err := s.authorize("open/1", stranger); err != nil {
		t.Error(err)
	}
	if err := s.authorize("closed/1", stranger); err == nil || errors.Is(err, ErrRemoved) {
		t.Errorf("a stranger is told %v", err)
	}
}
