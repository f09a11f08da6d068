package wire

import (
	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/tsig"
)

// FinishSigned is [Response.Finish] with a TSIG, unless signer is nil.
func (r *Response) FinishSigned(signer *tsig.Reply) []byte {
	if signer == nil {
		return r.Finish()
	}
	if r.Truncated && signer.Error == dns.RcodeSuccess { // RFC 8945 §5.3
		r.Clear()
		r.Rcode = dns.RcodeSuccess
	}
	return signer.Sign(r.Finish())
}
