package follow

import (
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/tsig"
)

func TestRepliesNeedThePrimarysKey(t *testing.T) {
	keys, err := tsig.Load("xfr:MDEyMzQ1Njc4OWFiY2RlZg==", "acme:ZmVkY2JhOTg3NjU0MzIxMA==")
	if err != nil {
		t.Fatal(err)
	}
	f, err := newFollower(Source{Zone: "example.com", Primary: "127.0.0.1", Key: "xfr"}, keys)
	if err != nil {
		t.Fatal(err)
	}
	query := new(dns.Msg).SetAxfr("example.com.")
	_, mac, err := f.pack(query)
	if err != nil {
		t.Fatal(err)
	}
	for name, good := range map[string]bool{"xfr.": true, "acme.": false} {
		signed := new(dns.Msg).SetReply(query).SetTsig(name, dns.HmacSHA256, tsig.Fudge, time.Now().Unix())
		wire, _, err := dns.TsigGenerateWithProvider(signed, keys, mac, false)
		if err != nil {
			t.Fatal(err)
		}
		reply, err := parseReply(wire, query)
		if err != nil {
			t.Fatal(err)
		}
		if err := (&verifier{Keyring: f.keys, mac: mac}).next(reply, wire); (err == nil) != good {
			t.Errorf("a reply signed with %s: error %v", name, err)
		}
	}
}
