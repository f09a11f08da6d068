package node

import (
	"errors"
	"log/slog"
	"net"
	"strings"
	"testing"

	"github.com/loko-dns/loko/loko/internal/dns"
)

func TestAFailedStartFreesItsPortsAndItsFolder(t *testing.T) {
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	c := Config{
		Data: t.TempDir(), DNS: dns.Config{Addrs: []string{"127.0.0.1:0"}}, Log: slog.New(slog.DiscardHandler),
		Sockets: SocketConfig{
			API: "127.0.0.1:0", Overlay: taken.Addr().String(),
			ListenError: func(service, _ string, _ error) error { return errors.New(service + " is taken") },
		},
	}
	expect := func(want string) {
		t.Helper()
		if _, err := Start(t.Context(), c); err == nil || !strings.Contains(err.Error(), want) {
			t.Fatalf("got %v, want %q", err, want)
		}
	}
	expect("overlay is taken") // before it looks for an invite
	taken.Close()
	expect("give the proxy an invite")
	expect("give the proxy an invite") // and not that the folder or the port is in use
}

func TestAWildcardListenerIsAdvertisedByHost(t *testing.T) {
	c := SocketConfig{Advertise: "ns1.example:7053"}
	for listener, want := range map[string]string{
		"0.0.0.0:53": "ns1.example:53", "[::]:53": "ns1.example:53", "192.0.2.1:53": "192.0.2.1:53",
	} {
		if got := c.reachable(listener); got != want {
			t.Errorf("%s is advertised as %s, want %s", listener, got, want)
		}
	}
}
