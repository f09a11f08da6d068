package frontend

import (
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/dns/kvzone"
)

func TestKVIsNeverTransferred(t *testing.T) {
	zone, err := kvzone.New("kv.test", nil)
	if err != nil {
		t.Fatal(err)
	}
	admission := keyspace.Admit(first, keyspace.Admission{Kind: keyspace.KindData, Name: "a"})
	directory := keyspace.Directory{State: sign(t, []keyspace.Edit{admission})}
	for allow, want := range map[string]int{"192.0.2.1": dns.RcodeRefused, "127.0.0.1": dns.RcodeNotAuth} {
		f := newPrimary(t, allow)
		f.ServeKV(zone, func() keyspace.Directory { return directory })
		f.Publish(first, Copy{State: plainState(t, first, "held", ""), Subscribed: true})
		conn := dial(t, "tcp", f.listen(f.NewResponder))
		if m := ask(t, conn, kvQuestion("key.", first)); len(m.Answer) != 1 {
			t.Fatalf("the entry is not served: %v", m)
		}
		for _, name := range []string{"kv.test.", first.String() + ".kv.test."} {
			for _, q := range []*dns.Msg{new(dns.Msg).SetAxfr(name), new(dns.Msg).SetIxfr(name, 1, ".", ".")} {
				if m := ask(t, conn, q); m.Rcode != want || len(m.Answer) > 0 {
					t.Errorf("with %s allowed, want %s:\n%v", allow, dns.RcodeToString[want], m)
				}
			}
		}
	}
}
