package loko_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	dnstap "github.com/dnstap/golang-dnstap"
	"github.com/miekg/dns"
	"github.com/quic-go/quic-go"
	"google.golang.org/protobuf/proto"

	"github.com/loko-dns/loko/internal/testing/certtest"
	"github.com/loko-dns/loko/internal/testing/proxytest"
	"github.com/loko-dns/loko/loko"
)

// tappedQueries are five transports at two levels, and a transfer.
const tappedQueries = 11

// tapEveryTransport returns the dnstap file of a proxy that has stopped.
func tapEveryTransport(t *testing.T) string {
	dir, anyPort := t.TempDir(), []string{"127.0.0.1:0"}
	files, path := certtest.Write(t, dir, time.Hour), filepath.Join(dir, "tap")
	tree := proxytest.New(t)
	tree.Apply("example.", smallZone+"$GENERATE 1-100 long$ TXT "+strings.Repeat("x", 200)+"\n")
	edge := tree.Join(tree.Root, func(c *loko.ProxyConfig) {
		c.DNSOptions = loko.DNSOptions{
			TLS: anyPort, HTTPS: anyPort, QUIC: anyPort, CertFile: files.Cert, KeyFile: files.Key,
			AllowTransfer: []string{"127.0.0.1"}, Dnstap: path,
		}
	})
	plain := edge.DNSAddrs()[0].String()
	dot, doh, doq := edge.EncryptedDNSAddrs()
	query := new(dns.Msg).SetQuestion("www.example.", dns.TypeTXT)
	query.Id = 0
	packet, err := query.Pack()
	check(t, err)
	web := &http.Client{Transport: &http.Transport{TLSClientConfig: files.Client, DisableKeepAlives: true}}
	overQUIC := files.Client.Clone()
	overQUIC.NextProtos = []string{"doq"}

	for _, level := range []string{"local", "linearizable"} { // the second parks each query
		setPolicy(t, tree.Root, "example.", "level="+level)
		for network, addr := range map[string]string{"udp": plain, "tcp": plain, "tcp-tls": dot[0].String()} {
			_, _, err := (&dns.Client{Net: network, TLSConfig: files.Client, Timeout: time.Minute}).Exchange(query, addr)
			check(t, err)
		}
		response, err := web.Post(fmt.Sprintf("https://%s/dns-query", doh[0]), "application/dns-message", bytes.NewReader(packet))
		check(t, err)
		check(t, response.Body.Close())

		conn, err := quic.DialAddr(t.Context(), doq[0].String(), overQUIC, nil)
		check(t, err)
		stream, err := conn.OpenStreamSync(t.Context())
		check(t, err)
		_, err = stream.Write(append(binary.BigEndian.AppendUint16(nil, uint16(len(packet))), packet...))
		check(t, errors.Join(err, stream.Close()))
		_, err = io.ReadAll(stream)
		check(t, errors.Join(err, conn.CloseWithError(0, "")))
	}
	if parked := scrape(t, edge)["dns_parked_total"]; parked < 5 {
		t.Errorf("%v queries were parked", parked)
	}
	messages, err := new(dns.Transfer).In(new(dns.Msg).SetAxfr("example."), plain)
	check(t, err)
	for m := range messages {
		check(t, m.Error)
	}
	edge.Stop()
	return path
}

func TestDnstapOnEveryTransport(t *testing.T) {
	t.Parallel()
	began := time.Now().Unix()
	file, err := os.Open(tapEveryTransport(t))
	check(t, err)
	defer file.Close()
	frames, err := dnstap.NewReader(file, nil)
	check(t, err)

	got, frame := map[string]int{}, make([]byte, 1<<17)
	for n, err := frames.ReadFrame(frame); !errors.Is(err, io.EOF); n, err = frames.ReadFrame(frame) {
		var tap dnstap.Dnstap
		check(t, errors.Join(err, proto.Unmarshal(frame[:n], &tap)))
		m, inner := tap.GetMessage(), new(dns.Msg)
		check(t, inner.Unpack(append(m.QueryMessage, m.ResponseMessage...)))
		response := m.GetType() == dnstap.Message_AUTH_RESPONSE
		client, _ := netip.AddrFromSlice(m.QueryAddress)
		if string(tap.Identity) != "proxy-1" || client.String() != "127.0.0.1" || m.GetQueryPort() == 0 || int64(m.GetQueryTimeSec()) < began ||
			inner.Response != response || response && (len(inner.Answer) == 0 || m.GetResponseTimeSec() < m.GetQueryTimeSec()) {
			t.Errorf("a wrong message: %v", &tap)
		}
		got[fmt.Sprint(m.GetSocketProtocol(), " ", m.GetType())]++
	}
	want := map[string]int{"TCP AUTH_QUERY": 1, "TCP AUTH_RESPONSE": 2} // the transfer
	for _, protocol := range []string{"UDP", "TCP", "DOT", "DOH", "7"} {
		want[protocol+" AUTH_QUERY"] += 2
		want[protocol+" AUTH_RESPONSE"] += 2
	}
	if !maps.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}
