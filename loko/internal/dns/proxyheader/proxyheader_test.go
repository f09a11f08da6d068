package proxyheader

import (
	"bytes"
	"errors"
	"io"
	"net/netip"
	"strings"
	"testing"
	"testing/iotest"
)

const (
	block4 = "\xc0\x00\x02\x01" + "\x7f\x00\x00\x01" + "\x04\xd2\x00\x35"
	host6  = "\x20\x01\x0d\xb8\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\x01"
	mapped = "\x00\x00\x00\x00\x00\x00\x00\x00\x00\x00\xff\xff\xc0\x00\x02\x01"
)

var balancer = netip.MustParseAddrPort("10.0.0.1:99")

var samples = []struct {
	header, client string
	err            error
}{
	{signature + "\x21\x12\x00\x0c" + block4, "192.0.2.1:1234", nil},
	{signature + "\x21\x11\x01\x0f" + block4 + "\x04\x01\x00" + strings.Repeat("x", 256), "192.0.2.1:1234", nil},
	{signature + "\x21\x21\x00\x24" + host6 + mapped + "\x04\xd2\x00\x35", "[2001:db8::1]:1234", nil},
	{signature + "\x21\x22\x00\x24" + mapped + host6 + "\x04\xd2\x00\x35", "192.0.2.1:1234", nil},
	{signature + "\x20\x00\x00\x00", "10.0.0.1:99", nil},
	{signature + "\x20\x11\x00\x0c" + block4, "10.0.0.1:99", nil},
	{"PROXY TCP4 192.0.2.1 127.0.0.1 1234 53\r\n", "", errMissing},
	{signature[:4], "", errMissing},
	{signature + "\x11\x11\x00\x0c" + block4, "", errMalformed},
	{signature + "\x22\x11\x00\x0c" + block4, "", errMalformed},
	{signature + "\x21\x11\x00\x0b" + block4, "", errMalformed},
	{signature + "\x21\x21\x00\x0c" + block4, "", errMalformed},
	{signature + "\x21\x11\xff\xff" + block4, "", errMalformed},
	{signature + "\x21\x00\x00\x00", "", errNoAddress},
	{signature + "\x21\x31\x00\xd8" + strings.Repeat("/", 216), "", errNoAddress},
}

func TestCut(t *testing.T) {
	for _, s := range samples {
		client, payload, err := Cut([]byte(s.header+"query"), balancer)
		if !errors.Is(err, s.err) || err == nil && (client.String() != s.client || string(payload) != "query") {
			t.Errorf("%q: got %v, %q, %v", s.header, client, payload, err)
		}
	}
}

func FuzzHeader(f *testing.F) {
	for _, s := range samples {
		f.Add([]byte(s.header + "query"))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		client, payload, err := Cut(data, balancer)
		stream := iotest.OneByteReader(bytes.NewReader(data))
		streamClient, streamErr := Read(stream, balancer)
		if (err == nil) != (streamErr == nil) {
			t.Fatalf("as a datagram: %v; as a stream: %v", err, streamErr)
		}
		if err != nil {
			return
		}
		if rest, _ := io.ReadAll(stream); client != streamClient || !bytes.Equal(rest, payload) {
			t.Errorf("as a datagram %v and %q, as a stream %v and %q", client, payload, streamClient, rest)
		}
		if !client.IsValid() || client.Addr().Is4In6() {
			t.Errorf("the client is %v", client)
		}
	})
}
