package e2e

import (
	"errors"
	"fmt"
	"net"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/e2e/internal/lab"
)

const (
	updateSecret = "c2VjcmV0IGZvciB0ZXN0cyBvbmx5"
	updateKey    = "hmac-sha256:updater:" + updateSecret
)

// startSigner runs `loko signer` against a proxy, and returns where it listens.
func startSigner(t *testing.T, home *lab.Home, through *lab.Proxy, args ...string) (*lab.Process, string) {
	t.Helper()
	addr := lab.FreeAddr(t)
	p := lab.Spawn(t, "signer", home.Command(append([]string{"signer", "--server", through.URL(), "--listen", addr}, args...)...))
	p.Await("the signer is running")
	return p, addr
}

func sendUpdate(addr, record string) error { return sendUpdateTo(addr, "example.com.", record) }

func sendUpdateTo(addr, zone, record string) error {
	rr, err := dns.NewRR(record)
	if err != nil {
		return err
	}
	m := new(dns.Msg).SetUpdate(zone)
	m.Insert([]dns.RR{rr})
	return signedExchange(addr, m)
}

func signedExchange(addr string, m *dns.Msg) error {
	m.SetTsig("updater.", dns.HmacSHA256, 300, time.Now().Unix())
	reply, _, err := (&dns.Client{Timeout: lab.Patience, TsigSecret: map[string]string{"updater.": updateSecret}}).Exchange(m, addr)
	if err == nil && reply.Rcode != dns.RcodeSuccess {
		err = errors.New(dns.RcodeToString[reply.Rcode])
	}
	return err
}

func TestServeWithSigner(t *testing.T) {
	t.Parallel()
	addr := lab.FreeAddr(t)
	home, root := foundExample(t, "--signer-listen", addr, "--signer-tsig-key", updateKey, "--signer-allow", "*.example.com TXT")
	edge := home.Join(root, "edge")
	if err := errors.Join(sendUpdate(addr, "new.example.com. 60 TXT here"), edge.Answers("new.example.com.", dns.TypeTXT, `"here"`)); err != nil {
		t.Error(err)
	}
	root.Stop()
}

func TestSignerOutwaitsItsProxy(t *testing.T) {
	t.Parallel()
	home, root := foundExample(t, "--lease", "200ms")
	daemon, addr := startSigner(t, home, root, "--tsig-key", updateKey, "--allow", "**.example.com")
	if err := sendUpdate(addr, "new.example.com. 60 TXT 1"); err != nil {
		t.Fatal(err)
	}
	root.Kill()
	if err := sendUpdate(addr, "new.example.com. 60 TXT 1"); fmt.Sprint(err) != "SERVFAIL" {
		t.Errorf("with no proxy, even an update that changes nothing must fail, but got %v", err)
	}
	root.Start()
	lab.Eventually(t, func() error { return sendUpdate(addr, "new.example.com. 60 TXT 2") })
	if err := root.Answers("new.example.com.", dns.TypeTXT, `"1"`, `"2"`); err != nil {
		t.Error(err)
	}
	daemon.Stop()
}

// listenOnBoth opens one port on two loopback addresses.
func listenOnBoth(t *testing.T) (first, second net.Listener, port string) {
	_, port, _ = net.SplitHostPort(lab.FreeAddr(t))
	listen := func(host string) net.Listener {
		l, err := net.Listen("tcp", host+":"+port)
		if err != nil {
			t.Skip("this system has one loopback address:", err)
		}
		t.Cleanup(func() { l.Close() })
		return l
	}
	return listen("127.0.0.1"), listen("127.0.0.2"), port
}

func awaitAddress(t *testing.T, want string, proxies ...*lab.Proxy) {
	t.Helper()
	for _, p := range proxies {
		lab.Eventually(t, func() error { return p.Answers("app.example.com.", dns.TypeA, want) })
	}
}

func TestHealthCheckReachesEveryEdge(t *testing.T) {
	t.Parallel()
	primary, _, port := listenOnBoth(t)
	home, root := foundExample(t)
	edge := home.Join(root, "edge")
	startSigner(t, home, root, "--config", lab.WriteFile(t, "signer.toml", `[[check]]
name = "app.example.com"
primary = ["127.0.0.1"]
backup = ["127.0.0.2"]
interval = "300ms"
probe = "tcp://:`+port+`"`))
	awaitAddress(t, "127.0.0.1", root, edge)
	primary.Close()
	awaitAddress(t, "127.0.0.2", root, edge)
}
