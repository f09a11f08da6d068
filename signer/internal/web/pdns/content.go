package pdns

import (
	"errors"
	"fmt"
	"strings"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
)

// maxString is the most bytes in one string of a TXT record (RFC 1035 §3.3).
const maxString = 255

func isText(rrtype uint16) bool { return rrtype == dns.TypeTXT || rrtype == dns.TypeSPF }

// parseContent refuses, as PowerDNS does, two things whose meaning would be a guess:
// text without quotes, and a name without its final dot.
func parseContent(h dns.RR_Header, content string) (dns.RR, error) {
	if isText(h.Rrtype) && !strings.HasPrefix(content, `"`) && !strings.HasPrefix(content, `\#`) {
		return nil, errors.New("the text is not in double quotes: put it in them")
	}
	rr, err := zonefile.ParseRDATA(h, content, ".")
	if err != nil {
		return nil, err
	}
	elsewhere, err := zonefile.ParseRDATA(h, content, "invalid.")
	if err != nil || elsewhere.String() != rr.String() {
		return nil, fmt.Errorf("%.80q has a name without its final dot: write the name in full, and end it with a dot", content)
	}
	return rr, nil
}

// formatContent joins long text again where it was split, since clients send it whole and compare it so.
func formatContent(rrtype uint16, rdata []byte) string {
	if !isText(rrtype) || len(rdata) <= 1+maxString {
		return zonefile.FormatRDATA(rrtype, rdata)
	}
	var text strings.Builder
	text.WriteByte('"')
	for rest := rdata; len(rest) > 0; {
		size := int(rest[0])
		if size >= len(rest) {
			return zonefile.FormatRDATA(rrtype, rdata)
		}
		writeEscaped(&text, rest[1:1+size])
		rest = rest[1+size:]
		if len(rest) > 0 && (size < maxString || rest[0] == 0) {
			text.WriteString(`" "`)
		}
	}
	return text.String() + `"`
}

func writeEscaped(text *strings.Builder, raw []byte) {
	for _, c := range raw {
		switch {
		case c < ' ' || c > '~':
			fmt.Fprintf(text, `\%03d`, c)
		case c == '"' || c == '\\':
			text.Write([]byte{'\\', c})
		default:
			text.WriteByte(c)
		}
	}
}
