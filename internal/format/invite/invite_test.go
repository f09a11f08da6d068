package invite

import (
	"bytes"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/loko-dns/loko/keyspace"
)

var example = Invite{
	Tree: keyspace.ID{1}, Admission: 7, Seed: [32]byte{2}, Addr: "[2001:db8::1]:7053",
	Key: bytes.Repeat([]byte{3}, 32), Expires: time.Date(2030, 1, 2, 3, 4, 5, 0, time.UTC),
}

// golden is example in format 1, which later releases must read.
const golden = "loko-invite-aeaqaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa4ba" +
	"aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaydambqgaydambqgaydambqgaydambq" +
	"gaydambqgaydambqgaydaaaaaadq3vkskwzsgaydcotemi4duorrlu5dombvgnqvd7el"

func TestRoundTrip(t *testing.T) {
	token := example.String()
	if !regexp.MustCompile(`^[a-z0-9-]+$`).MatchString(token) {
		t.Errorf("%s needs quoting", token)
	}
	for _, typed := range []string{token, golden, strings.ToUpper(token), " " + token[:70] + "\r\n  " + token[70:] + "\n"} {
		if got, err := Parse(typed); err != nil || !reflect.DeepEqual(got, example) {
			t.Errorf("Parse(%q) = %#v, %v", typed, got, err)
		}
	}
}

func TestEveryTypoAndTruncationIsCaught(t *testing.T) {
	token := example.String()
	for i := range token {
		for _, typed := range []string{token[:i], token[:i] + "a" + token[i+1:], token[:i] + "b" + token[i+1:]} {
			if _, err := Parse(typed); err == nil && typed != token {
				t.Errorf("accepted %s", typed)
			}
		}
	}
}

func TestErrorsNameTheCause(t *testing.T) {
	portless := example
	portless.Addr = "proxy.example"
	for token, want := range map[string]string{
		"hello":                  "not an invite",
		seal([]byte{format}):     "cut short",
		seal([]byte{format + 1}): "upgrade",
		portless.String():        "HOST:PORT",
	} {
		if _, err := Parse(token); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("Parse(%q) gives %v, want %q", token, err, want)
		}
	}
}
