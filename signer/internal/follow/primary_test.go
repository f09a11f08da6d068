package follow

import (
	"crypto/tls"
	"strings"
	"testing"
	"time"

	"github.com/loko-dns/loko/internal/testing/certtest"
	"github.com/loko-dns/loko/internal/testing/fuzztest"
)

func TestTLSToAPrimaryIsStrict(t *testing.T) {
	files := certtest.Write(t, t.TempDir(), time.Hour)
	pair := []tls.Certificate{fuzztest.Must(tls.LoadX509KeyPair(files.Cert, files.Key))}
	for _, c := range []struct {
		want, suffix, caFile string
		alpn                 []string
		maxVersion           uint16
	}{
		{"", "", files.Cert, []string{"dot"}, 0},
		{"", "#" + certtest.Name, files.Cert, []string{"dot"}, 0},
		{"the name in its certificate", "#other.example", files.Cert, []string{"dot"}, 0},
		{"its CA's file", "", "", []string{"dot"}, 0},
		{"ALPN", "", files.Cert, nil, 0},
		{"TLS 1.3", "", files.Cert, []string{"dot"}, tls.VersionTLS12},
	} {
		config := &tls.Config{Certificates: pair, NextProtos: c.alpn, MaxVersion: c.maxVersion}
		listener := fuzztest.Must(tls.Listen("tcp", "127.0.0.1:0", config))
		go func() {
			if conn, err := listener.Accept(); err == nil {
				_ = conn.(*tls.Conn).Handshake() // the client says how it went
				conn.Close()
			}
		}()
		p := fuzztest.Must(parsePrimary(Source{Primary: "tls://" + listener.Addr().String() + c.suffix, CAFile: c.caFile}))
		conn, err := p.dial(t.Context())
		if err == nil {
			conn.Close()
		}
		if (err == nil) != (c.want == "") || err != nil && !strings.Contains(err.Error(), c.want) {
			t.Errorf("want %q, got %v", c.want, err)
		}
		listener.Close()
	}
}

func FuzzPrimary(f *testing.F) {
	for _, text := range []string{"192.0.2.1", "[::1]:53", "tls://ns.example", "tls://[::1]:8853#ns.example", "tls://#"} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		p, err := parsePrimary(Source{Primary: text})
		if err == nil && (p.host == "" || (p.name != "") != strings.HasPrefix(text, "tls://")) {
			t.Errorf("%q gives %#v", text, p)
		}
	})
}
