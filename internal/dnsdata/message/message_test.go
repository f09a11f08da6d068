package message

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"testing"
	"time"

	"github.com/miekg/dns"
)

type key struct{}

func (key) Generate(signed []byte, _ *dns.TSIG) ([]byte, error) {
	mac := hmac.New(sha256.New, []byte("secret"))
	mac.Write(signed)
	return mac.Sum(nil), nil
}

func (k key) Verify(signed []byte, t *dns.TSIG) error {
	if mac, _ := k.Generate(signed, t); hex.EncodeToString(mac) != t.MAC {
		return dns.ErrSig
	}
	return nil
}

func TestEveryByteOfARecordIsSigned(t *testing.T) {
	const mappedHint = "00010000060010" + "00000000000000000000ffffc0000201" // which miekg/dns refuses
	for _, requestMAC := range []string{"", "abcdef"} {
		m := new(dns.Msg).SetUpdate("example.")
		m.Insert([]dns.RR{&dns.RFC3597{Hdr: dns.RR_Header{Name: "a.example.", Rrtype: dns.TypeHTTPS}, Rdata: mappedHint}})
		size := m.Len()
		m.SetTsig("k.", dns.HmacSHA256, 300, time.Now().Unix())
		wire, _, err := dns.TsigGenerateWithProvider(m, key{}, requestMAC, false)
		if err != nil {
			t.Fatal(err)
		}
		if err := VerifyTSIG(wire, key{}, requestMAC, false); err != nil {
			t.Fatal(err)
		}
		if got, err := Parse(wire); err != nil || got.Ns[0].String() != m.Ns[0].String() {
			t.Errorf("it was read as %v, with error %v", got, err)
		}
		for at := 2; at < size; at++ { // the TSIG has the ID
			changed := bytes.Clone(wire)
			changed[at] ^= 1
			if VerifyTSIG(changed, key{}, requestMAC, false) == nil {
				t.Errorf("byte %d can be changed", at)
			}
			if _, err := Parse(wire[:at]); err == nil {
				t.Errorf("its first %d bytes pass for the whole", at)
			}
		}
	}
}
