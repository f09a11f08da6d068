//go:build external && linux

package e2e

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/e2e/internal/lab"
	"github.com/loko-dns/loko/examples"
)

const (
	fileLimit = 1024
	// crowdPatience is shorter than the 10 s after which idle DNS clients go anyway.
	crowdPatience = 5 * time.Second
)

// A crowded proxy has a hard limit of fileLimit files, and a built-in signer.
type crowded struct {
	encryptedProxy
	t      *testing.T
	signer string
}

func newCrowded(t *testing.T, launcher ...string) crowded {
	signer := lab.FreeAddr(t)
	p := newEncryptedProxy(t, lab.WriteFile(t, "example.com.zone", examples.Zone), "--signer-listen", signer,
		"--signer-tsig-key", "k:c2VjcmV0c2VjcmV0", "--signer-allow", "example.com")
	p.Launcher = append([]string{"prlimit", fmt.Sprint("--nofile=", fileLimit)}, launcher...)
	p.Start()
	return crowded{p, t, signer}
}

func (c crowded) dial(addr string) net.Conn {
	conn, err := net.DialTimeout("tcp", addr, lab.Patience)
	must(c.t, err)
	c.t.Cleanup(func() { conn.Close() })
	return conn
}

// crowd opens n connections, which send a text and then nothing.
func (c crowded) crowd(addr string, n int, text string) {
	for range n {
		_, _ = io.WriteString(c.dial(addr), text) // it may have been closed already
	}
}

// strangers pass the overlay's handshake as if to join, and then ask nothing.
func (c crowded) strangers(n int) {
	public, key, _ := ed25519.GenerateKey(nil)
	cert, err := x509.CreateCertificate(rand.Reader, new(x509.Certificate), new(x509.Certificate), public, key)
	must(c.t, err)
	config := &tls.Config{
		Certificates: []tls.Certificate{{Certificate: [][]byte{cert}, PrivateKey: key}},
		NextProtos:   []string{"loko-join/1"}, CurvePreferences: []tls.CurveID{tls.X25519},

		InsecureSkipVerify: true, // a member has no certificate authority
	}
	for range n {
		conn := tls.Client(c.dial(c.Overlay), config)
		must(c.t, conn.SetDeadline(time.Now().Add(crowdPatience)))
		_, err := conn.Read(make([]byte, 1)) // of the verdict
		must(c.t, err)
	}
}

func (c crowded) stillServes() {
	t := c.t
	web := &http.Client{Timeout: crowdPatience, Transport: &http.Transport{DisableKeepAlives: true}}
	response, err := web.Get(c.URL() + "/readyz")
	must(t, err)
	response.Body.Close()
	if response.StatusCode != http.StatusOK {
		t.Errorf("/readyz: %s", response.Status)
	}
	for network, addr := range map[string]string{"tcp": c.DNS, "tcp-tls": c.dot} {
		client := &dns.Client{Net: network, TLSConfig: c.tlsConfig("dot"), Timeout: crowdPatience}
		_, _, err := client.Exchange(new(dns.Msg).SetQuestion("example.com.", dns.TypeSOA), addr)
		must(t, err)
	}
	files, err := os.ReadDir(fmt.Sprintf("/proc/%d/fd", c.PID()))
	if must(t, err); len(files) > fileLimit-32 {
		t.Errorf("%d files are open", len(files))
	}
	edge := c.Home.Join(c.Proxy, "edge")
	c.Home.Run("set", "new.example.com", "A", "192.0.2.9")
	must(t, edge.Answers("new.example.com.", dns.TypeA, "192.0.2.9"))
}

func TestIdleClientsCannotTakeEveryFile(t *testing.T) {
	t.Parallel()
	const keepAlive = "GET /v1/tree HTTP/1.1\r\nHost: localhost\r\n\r\n"
	const unfinished = "POST /v1/changes HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9\r\n\r\n"
	for name, gather := range map[string]func(c crowded){
		"DNS":         func(c crowded) { c.crowd(c.DNS, 3000, "") },
		"keep-alives": func(c crowded) { c.crowd(c.API, 1100, keepAlive) },
		"requests":    func(c crowded) { c.crowd(c.API, 1100, unfinished) },
		"strangers":   func(c crowded) { c.strangers(1100) },
		"every port": func(c crowded) {
			for _, addr := range []string{c.DNS, c.dot, c.doh, c.API, c.Overlay, c.signer} {
				c.crowd(addr, 600, "")
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			c := newCrowded(t)
			gather(c)
			c.stillServes()
		})
	}
	t.Run("signer", func(t *testing.T) {
		c := newCrowded(t)
		c.crowd(c.signer, 1100, "")
		client := &dns.Client{Net: "tcp", Timeout: crowdPatience}
		_, _, err := client.Exchange(new(dns.Msg).SetQuestion("example.com.", dns.TypeSOA), c.signer)
		must(t, err)
	})
	t.Run("most files are taken already", func(t *testing.T) {
		c := newCrowded(t, "bash", "-c", `for _ in {1..700}; do exec {file}</dev/null; done; exec "$@"`, "-")
		c.crowd(c.API, 1100, keepAlive)
		c.stillServes()
		if !strings.Contains(c.Log(), "raise the file limit") {
			t.Error("the log does not say what to do")
		}
	})
}
