package signer_test

import (
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"time"

	"github.com/loko-dns/loko/internal/testing/proxytest"
	"github.com/loko-dns/loko/signer"
)

func TestHealthCheck(t *testing.T) {
	t.Parallel()
	var status, probes atomic.Int32
	var elsewhere atomic.Bool
	other := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { elsewhere.Store(true) }))
	defer other.Close()
	site := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		probes.Add(1)
		if host, _, _ := net.SplitHostPort(r.Host); host != "www.dyn.example" || r.URL.Path != "/health" {
			t.Errorf("probed %s%s", r.Host, r.URL)
		}
		w.Header().Set("Location", other.URL)
		w.WriteHeader(int(status.Load()))
	}))
	defer site.Close()
	port := site.Listener.Addr().(*net.TCPAddr).Port
	spare, err := net.Listen("tcp", fmt.Sprint("127.0.0.2:", port))
	if err != nil {
		t.Skip("this system has one loopback address:", err)
	}
	defer spare.Close() // It never answers.

	config := signer.DaemonConfig{Checks: []signer.HealthCheck{{
		Name: "www.dyn.example", Primary: []string{"127.0.0.1"}, Backup: []string{"127.0.0.2"},
		Probe: fmt.Sprintf("http://:%d/health", port), Interval: 200 * time.Millisecond,
	}}}
	const www = "www.dyn.example. A"
	status.Store(http.StatusFound)
	r := newDaemonRig(t).start(config)
	r.await(www, "127.0.0.1")
	status.Store(http.StatusServiceUnavailable)
	r.await(www, "127.0.0.1,127.0.0.2")
	status.Store(http.StatusOK)
	r.await(www, "127.0.0.1")
	if elsewhere.Load() || r.served("www.dyn.example. TXT") != `"hello"` {
		t.Error("a redirect was followed, or other records were lost")
	}

	// After a restart, failures short of the threshold change nothing.
	r.stop()
	r.Apply("dyn.example", "$TTL 60\n@ SOA ns admin 900 1 1 1 1\n@ NS ns.example.\nwww 30 A 127.0.0.1\n")
	config.Checks[0].Fall = 1 << 20
	status.Store(http.StatusServiceUnavailable)
	probes.Store(0)
	r.start(config)
	proxytest.Eventually(t, func() error {
		if probes.Load() < 2 {
			return fmt.Errorf("%d probes", probes.Load())
		}
		return nil
	})
	if got := r.served("dyn.example. SOA"); got != "ns.dyn.example. admin.dyn.example. 900 1 1 1 1" {
		t.Errorf("the restart changed the zone: %s", got)
	}
}
