package follow

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/message"
	"github.com/loko-dns/loko/internal/dnsdata/tsig"
	"github.com/loko-dns/loko/internal/testing/fuzztest"
	"github.com/loko-dns/loko/signer/internal/exchange"
)

const (
	secret       = "0123456789abcdef"
	secretBase64 = "MDEyMzQ1Njc4OWFiY2RlZg=="
)

// sendReply sends a message for each letter: s is signed, u is unsigned, and x is unsigned and altered on the way.
func sendReply(conn net.Conn, letters string) {
	defer conn.Close()
	query := fuzztest.Must(message.Parse(fuzztest.Must(exchange.Read(conn))))
	mac := query.IsTsig().MAC
	var since []byte
	for i, letter := range letters {
		m := new(dns.Msg).SetReply(query)
		wire := fuzztest.Must(m.Pack())
		since = append(since, wire...)
		switch now := time.Now().Unix(); {
		case letter == 'x':
			m.Authoritative = true
			wire = fuzztest.Must(m.Pack())
		case letter == 's' && i == 0:
			wire, mac, _ = dns.TsigGenerate(m.SetTsig("xfr.", dns.HmacSHA256, 300, now), secretBase64, mac, false)
			since = nil
		case letter == 's': // RFC 8945 §5.3.1: the prior MAC, the messages since, and the timers
			timers := binary.BigEndian.AppendUint64(nil, uint64(now)<<16|300)
			h := hmac.New(sha256.New, []byte(secret))
			h.Write(slices.Concat([]byte{0, sha256.Size}, fuzztest.Must(hex.DecodeString(mac)), since, timers))
			mac = hex.EncodeToString(h.Sum(nil))
			signature := m.SetTsig("xfr.", dns.HmacSHA256, 300, now).IsTsig()
			signature.MAC, signature.MACSize = mac, sha256.Size
			wire = fuzztest.Must(m.Pack())
			since = nil
		}
		if exchange.Write(conn, wire) != nil {
			return
		}
	}
}

func TestUnsignedMessagesInsideATransfer(t *testing.T) {
	listener := fuzztest.Must(net.Listen("tcp", "127.0.0.1:0"))
	defer listener.Close()
	var set Set
	source := Source{Zone: "example.com", Primary: listener.Addr().String(), Key: "xfr"}
	if err := set.Add(source, fuzztest.Must(tsig.Load("xfr:"+secretBase64))); err != nil {
		t.Fatal(err)
	}
	most := strings.Repeat("u", 99)
	for letters, want := range map[string]string{
		"sss":                         "",
		"s" + most + "s" + most + "s": "",
		"s" + most + "us":             "more than 99",
		"us":                          "is not signed",
		"ssu":                         "the last message",
		"suxus":                       "fails TSIG verification",
	} {
		go func() { sendReply(fuzztest.Must(listener.Accept()), letters) }()
		taken := 0
		err := set.Zones["example.com."].ask(t.Context(), new(dns.Msg).SetAxfr("example.com."), func(*dns.Msg) (bool, error) {
			taken++
			return taken == len(letters), nil
		})
		if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%s: want %q, got %v", letters, want, err)
		}
	}
}
