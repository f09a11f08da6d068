package cookie

import (
	"encoding/hex"
	"net/netip"
	"strings"
	"testing"
)

// The secret, the client and its first two cookies are those of RFC 9018 Appendix A.
func TestAnswer(t *testing.T) {
	const (
		rfc, other = "e5e973e5a6b2a43f48e7dc849e37bfcf", "00112233445566778899aabbccddeeff"
		addr, then = "198.51.100.100", 1559731985
		client     = "2464c4abcf10c957"
		first      = client + "010000005cf79f111f8130c3eee29480"
		renewed    = client + "010000005cf7a871d4a564a1442aca77"
	)
	for _, c := range []struct {
		what, secrets, sent, from string
		now                       uint32
		status                    Status
		reply                     string // if it is known
	}{
		{"first contact", rfc, client, addr, then, ClientOnly, first},
		{"young", rfc, first, addr, then + 60, Valid, first},
		{"due for renewal", rfc, first, addr, then + 2400, Valid, renewed},
		{"expired", rfc, first, addr, then + 3601, Invalid, ""},
		{"from a fast clock", rfc, first, addr, then - 300, Valid, first},
		{"from the future", rfc, first, addr, then - 301, Invalid, ""},
		{"another address", rfc, first, "198.51.100.101", then, Invalid, ""},
		{"another secret", other, first, addr, then, Invalid, ""},
		{"the old secret", other + "\n" + rfc, first, addr, then, Valid, ""},
		{"another make", rfc, first[:32], addr, then, Invalid, first},
		{"short", rfc, client[2:], addr, then, Malformed, ""},
		{"in between", rfc, first[:30], addr, then, Malformed, ""},
		{"long", rfc, first + strings.Repeat("00", 17), addr, then, Malformed, ""},
	} {
		s, err := parse(c.secrets)
		if err != nil {
			t.Fatal(err)
		}
		var reply Option
		sent, _ := hex.DecodeString(c.sent)
		from := netip.MustParseAddr(c.from)
		if status := s.Answer(&reply, sent, from, c.now); status != c.status || c.reply != "" && hex.EncodeToString(reply[:]) != c.reply {
			t.Errorf("%s: status %d and %x", c.what, status, reply)
		}
		if c.status != Malformed && s[:1].Answer(new(Option), reply[:], from, c.now) != Valid {
			t.Errorf("%s: the first secret does not accept the reply", c.what)
		}
	}
}

func TestBadSecrets(t *testing.T) {
	for _, text := range []string{"", "abcd", strings.Repeat("x", 32), strings.Repeat(strings.Repeat("0", 32)+" ", maxSecrets+1)} {
		if _, err := parse(text); err == nil {
			t.Errorf("%q was accepted", text)
		}
	}
}
