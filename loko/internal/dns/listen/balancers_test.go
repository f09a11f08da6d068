package listen

import (
	"context"
	"crypto/tls"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"runtime"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/quic-go/quic-go"

	"github.com/loko-dns/loko/internal/certfile"
	"github.com/loko-dns/loko/internal/networks"
	"github.com/loko-dns/loko/internal/testing/certtest"
)

const (
	proxySignature = "\r\n\r\n\x00\r\nQUIT\n"
	localHeader    = proxySignature + "\x20\x00\x00\x00"
	// clientHeader names proxiedClient, and has a TLV.
	clientHeader  = proxySignature + "\x21\x11\x00\x10\xc0\x00\x02\x01\x7f\x00\x00\x01\x04\xd2\x00\x35\x04\x00\x01x"
	proxiedClient = "192.0.2.1:1234"
)

var loopback = networks.List{netip.MustParsePrefix("127.0.0.0/8")}

func TestABalancerNamesItsClientsOverUDP(t *testing.T) {
	s, parked := start(t, 1, "127.0.0.1:0")
	s.SetBalancers(loopback)
	c := dial(t, "udp", s.Addrs()[0])
	for _, dropped := range []string{"who", proxySignature, clientHeader[:20], "PROXY UNKNOWN\r\nwho"} {
		c.send(dropped)
	}
	c.send(clientHeader + "who")
	c.expect(proxiedClient)
	c.send(localHeader + "who")
	c.expect(c.LocalAddr().String())

	c.send(clientHeader + "park")
	p := next(t, parked)
	p.Reply(p.From.AppendTo(p.Packet))
	c.expect("park" + proxiedClient)

	// Only the first header is the balancer's.
	c.send(localHeader + clientHeader + "who")
	c.expect(clientHeader + "who")
}

func TestABalancerNamesItsClientsOverTCP(t *testing.T) {
	s, _ := start(t, 1, "127.0.0.1:0")
	s.SetBalancers(loopback)
	slow := dial(t, "tcp", s.Addrs()[0])
	slow.write(clientHeader[:18])

	c := dial(t, "tcp", s.Addrs()[0])
	c.write(clientHeader + frame("who") + frame("who"))
	c.expect(proxiedClient)
	c.expect(proxiedClient)

	slow.write(clientHeader[18:] + frame("who"))
	slow.expect(proxiedClient)

	check := dial(t, "tcp", s.Addrs()[0])
	check.write(localHeader + frame("who"))
	check.expect(check.LocalAddr().String())

	bare := dial(t, "tcp", s.Addrs()[0])
	bare.send("who sent this?")
	bare.expectEOF()
}

func TestAHeaderMustComeInTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var b balancers
		b.log = slog.New(slog.DiscardHandler)
		b.networks.Store(&loopback)
		near, far := net.Pipe()
		defer near.Close()
		go func() { _, _ = io.WriteString(near, clientHeader[:18]) }()
		began := time.Now()
		if _, err := b.clientOf(fromLoopback{far}); err == nil || time.Since(began) != idleTimeout {
			t.Errorf("got %v after %v", err, time.Since(began))
		}
	})
}

type fromLoopback struct{ net.Conn }

func (fromLoopback) RemoteAddr() net.Addr { return &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: 1} }

func TestOtherPeersAreNotBelieved(t *testing.T) {
	s, _ := start(t, 1, "127.0.0.1:0")
	for _, list := range []networks.List{{netip.MustParsePrefix("192.0.2.0/24")}, nil} {
		s.SetBalancers(list)
		udp := dial(t, "udp", s.Addrs()[0])
		udp.echoes(clientHeader + "who")
		udp.send("who")
		udp.expect(udp.LocalAddr().String())

		// The header's first two bytes are then a message's length.
		tcp := dial(t, "tcp", s.Addrs()[0])
		message := clientHeader[lengthSize:] + frame("who")
		message += strings.Repeat(" ", 0x0d0a-len(message))
		tcp.echoes(message)
	}
}

func TestProxiedUDPDoesNotAllocate(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("promised on Linux only")
	}
	s, _ := start(t, 1, "127.0.0.1:0")
	s.SetBalancers(loopback)
	c := dial(t, "udp", s.Addrs()[0])
	bad, good, reply := []byte("hello"), []byte(clientHeader+"hello"), make([]byte, 64)
	allocations := testing.AllocsPerRun(500, func() {
		_, _ = c.Write(bad) // Read reports a failure
		_, _ = c.Write(good)
		if _, err := c.Read(reply); err != nil {
			t.Fatal(err)
		}
	})
	if allocations != 0 {
		t.Errorf("%v allocations per query", allocations)
	}
}

func TestABalancerInFrontOfEncryptedDNS(t *testing.T) {
	files := certtest.Write(t, t.TempDir(), time.Hour)
	pair, err := certfile.Open(files.Cert, files.Key, nil)
	if err != nil {
		t.Fatal(err)
	}
	anyPort := []string{"127.0.0.1:0"}
	s, err := bindAndServe(Config{
		Encrypted: map[Transport][]string{TLS: anyPort, HTTPS: anyPort, QUIC: anyPort},
		TLS:       pair.Config(), Balancers: loopback,
	}, func() Responder { return new(echo) })
	if err != nil {
		t.Fatal(err)
	}
	defer s.Close()
	trust := files.Client.Clone()
	trust.ServerName = "127.0.0.1"
	open := func(transport Transport, header string) *tls.Conn {
		c := dial(t, "tcp", s.EncryptedAddrs(transport)[0])
		c.write(header)
		return tls.Client(c.Conn, trust)
	}

	dot := client{open(TLS, clientHeader), t, true}
	dot.send("who")
	dot.expect(proxiedClient)

	open(HTTPS, proxySignature) // which must hold up no other
	web := http.Client{Transport: &http.Transport{DialTLSContext: func(context.Context, string, string) (net.Conn, error) {
		return open(HTTPS, clientHeader), nil
	}}}
	response, err := web.Post("https://127.0.0.1"+httpsPath, mediaType, strings.NewReader("who"))
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	if body, _ := io.ReadAll(response.Body); string(body) != proxiedClient {
		t.Errorf("over HTTPS the client is %q", body)
	}

	for _, transport := range []Transport{TLS, HTTPS} {
		if open(transport, "").Handshake() == nil {
			t.Errorf("%s works without a header", transport)
		}
	}
	doq := trust.Clone()
	doq.NextProtos = []string{"doq"}
	if _, err := quic.DialAddr(t.Context(), s.EncryptedAddrs(QUIC)[0].String(), doq, nil); err == nil ||
		!strings.Contains(err.Error(), "CONNECTION_REFUSED") {
		t.Errorf("QUIC from a balancer: %v", err)
	}
}
