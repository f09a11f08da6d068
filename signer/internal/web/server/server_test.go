package server_test

import (
	"fmt"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/loko-dns/loko/internal/testing/certtest"
	"github.com/loko-dns/loko/internal/testing/proxytest"
	"github.com/loko-dns/loko/internal/testing/webtest"
	"github.com/loko-dns/loko/signer"
	"github.com/loko-dns/loko/signer/internal/web/server"
)

func TestTLSIsNeededOffLoopback(t *testing.T) {
	files := certtest.Write(t, t.TempDir(), time.Hour)
	for c, want := range map[server.Config]string{
		{}:                       "<nil>",
		{Addr: "[::1]:8081"}:     "<nil>",
		{Addr: "localhost:8081"}: "<nil>",
		{Addr: ":8081", CertFile: files.Cert, KeyFile: files.Key}: "<nil>",

		{Addr: ":8081"}:                       "in the clear",
		{Addr: "192.0.2.1:8081"}:              "in the clear",
		{Addr: "ns.example:8081"}:             "in the clear",
		{Addr: "8081"}:                        "HOST:PORT",
		{Addr: ":8081", CertFile: files.Cert}: "give both",
	} {
		if got := fmt.Sprint(c.Check()); !strings.Contains(got, want) {
			t.Errorf("%+v gives %s, want %s", c, got, want)
		}
	}
}

func TestThePortFollowsAReload(t *testing.T) {
	t.Parallel()
	r := webtest.New(t)
	c := r.Editor("alice", "**.example.com")
	files := certtest.Write(t, t.TempDir(), time.Hour)
	busy := strings.TrimPrefix(r.Root.APIURL(), "http://")
	if r.Daemon.Reload(signer.DaemonConfig{HTTP: busy}) == nil {
		t.Error("a port in use was taken")
	}
	c.Get("/api").Want(http.StatusOK)

	r.Check(r.Daemon.Reload(signer.DaemonConfig{HTTP: "127.0.0.1:0", HTTPCert: files.Cert, HTTPKey: files.Key}))
	wantClosed(t, strings.TrimPrefix(c.URL, "http://"))
	c.URL, c.TLS = r.Daemon.HTTPURL(), files.Client
	c.Get("/api").Want(http.StatusOK)
	addr := strings.TrimPrefix(c.URL, "https://")
	webtest.Client{T: t, URL: "http://" + addr}.Get("/api").Want(http.StatusBadRequest)

	r.Check(r.Daemon.Reload(signer.DaemonConfig{}))
	wantClosed(t, addr)
}

// wantClosed waits until the address can be bound again.
func wantClosed(t *testing.T, addr string) {
	t.Helper()
	proxytest.Eventually(t, func() error {
		l, err := net.Listen("tcp", addr)
		if err != nil {
			return err
		}
		return l.Close()
	})
}
