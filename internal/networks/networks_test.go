package networks

import (
	"net/netip"
	"strings"
	"testing"
)

func TestContains(t *testing.T) {
	list, err := ParseList([]string{"192.0.2.0/25, 2001:db8::1", "::ffff:198.51.100.0/120", "fe80::/10"})
	if err != nil {
		t.Fatal(err)
	}
	for addr, want := range map[string]bool{
		"192.0.2.127": true, "::ffff:192.0.2.1": true, "2001:db8::1": true, "198.51.100.9": true, "fe80::1%eth0": true,
		"192.0.2.128": false, "2001:db8::2": false, "127.0.0.1": false,
	} {
		if list.Contains(netip.MustParseAddr(addr)) != want {
			t.Errorf("%s: want %v", addr, want)
		}
	}
}

func TestMistakes(t *testing.T) {
	for text, want := range map[string]string{
		"":             "is not an address",
		"192.0.2.1,":   "is not an address",
		"localhost":    "is not an address",
		"192.0.2.1:53": "is not an address",
		"fe80::%lo/64": "is not an address",
		"192.0.2.9/24": "did you mean 192.0.2.0/24 or 192.0.2.9?",
	} {
		if _, err := ParseList([]string{text}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: %v", text, err)
		}
	}
}
