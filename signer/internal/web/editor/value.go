package editor

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
)

// maxString is the length of one string of a TXT record (RFC 1035 §3.3).
const maxString = 255

// A value is the data of one record.
type value struct {
	// Data is as in a zone file.
	Data string `json:"data"`
	// Fields fill the type's form. They are absent unless that form gives back the same bytes.
	Fields []string `json:"fields,omitempty"`
}

// A field turns what was typed in one box into words for [zonefile.ParseRecord].
type field func(typed, origin string) ([]string, error)

// forms must agree with static/types.js.
var forms = map[uint16][]field{
	dns.TypeA:       {wordField},
	dns.TypeAAAA:    {wordField},
	dns.TypeCNAME:   {hostField},
	rrset.TypeALIAS: {hostField},
	dns.TypeNS:      {hostField},
	dns.TypePTR:     {hostField},
	dns.TypeMX:      {wordField, hostField},
	dns.TypeSRV:     {wordField, wordField, wordField, hostField},
	dns.TypeTXT:     {textField},
	dns.TypeCAA:     {wordField, wordField, stringField},
}

func wordField(typed, _ string) ([]string, error) {
	words := strings.Fields(typed)
	if len(words) != 1 {
		return nil, fmt.Errorf("%.80q is not one value: give each value a record of its own", typed)
	}
	return words, nil
}

// hostField takes a name with a dot in it to be complete, as everybody but a zone file does.
func hostField(typed, origin string) ([]string, error) {
	typed = strings.TrimSpace(typed)
	if _, err := netip.ParseAddr(typed); err == nil {
		return nil, fmt.Errorf("%s is an address, and this record needs a name: for an address, use A or AAAA", typed)
	}
	if typed == "@" {
		return []string{origin}, nil
	}
	name, err := zonefile.Name(typed)
	if err == nil && dns.CountLabel(name) == 1 && !dns.IsFqdn(typed) {
		name += strings.TrimPrefix(origin, ".")
	}
	return []string{name}, err
}

func stringField(typed, _ string) ([]string, error) { return []string{quote(typed)}, checkPlain(typed) }

func textField(typed, _ string) (words []string, _ error) {
	for part := range slices.Chunk([]byte(typed), maxString) {
		words = append(words, quote(string(part)))
	}
	return words, checkPlain(typed)
}

// checkPlain refuses what a box would not show, or not give back.
func checkPlain(text string) error {
	if !utf8.ValidString(text) || strings.ContainsFunc(text, func(r rune) bool { return !unicode.IsGraphic(r) }) {
		return errors.New("the text holds a line break or an invisible character: remove it")
	}
	return nil
}

func quote(text string) string {
	var b strings.Builder
	for _, c := range []byte(text) {
		if c < ' ' || c > '~' || c == '"' || c == '\\' {
			fmt.Fprintf(&b, `\%03d`, c)
		} else {
			b.WriteByte(c)
		}
	}
	return `"` + b.String() + `"`
}

// parseFields makes a record from a filled form.
func parseFields(h dns.RR_Header, typed []string, origin string) (dns.RR, error) {
	form := forms[h.Rrtype]
	if len(form) == 0 || len(typed) != len(form) {
		return nil, fmt.Errorf("the form for %s has %d fields, not %d: reload the page",
			rrset.Type(h.Rrtype), len(form), len(typed))
	}
	var words []string
	for i, read := range form {
		more, err := read(typed[i], origin)
		if err != nil {
			return nil, err
		}
		words = append(words, more...)
	}
	return zonefile.ParseRecord(h.Name, rrset.Type(h.Rrtype).String(), h.Ttl, words, origin)
}

func dataOf(rr dns.RR) string {
	const before = 4 // name, TTL, class and type
	columns := strings.SplitN(zonefile.Format(rr), "\t", before+1)
	return columns[len(columns)-1]
}

func valueOf(rr dns.RR) value {
	v := value{Data: dataOf(rr)}
	if _, hasForm := forms[rr.Header().Rrtype]; !hasForm {
		return v
	}
	fields := fieldsOf(rr, v.Data)
	h := dns.RR_Header{Name: ".", Rrtype: rr.Header().Rrtype}
	if again, err := parseFields(h, fields, "."); err == nil && dataOf(again) == v.Data {
		v.Fields = fields
	}
	return v
}

// fieldsOf guesses how a form would have been filled.
func fieldsOf(rr dns.RR, data string) []string {
	_, rdata, _ := rrset.Pack(rr) // it was stored or parsed
	switch rr.Header().Rrtype {
	case dns.TypeTXT:
		var text []byte
		for len(rdata) > 0 && int(rdata[0]) < len(rdata) {
			end := 1 + int(rdata[0])
			text = append(text, rdata[1:end]...)
			rdata = rdata[end:]
		}
		return []string{string(text)}
	case dns.TypeCAA:
		if len(rdata) < 2 || 2+int(rdata[1]) > len(rdata) {
			return nil
		}
		end := 2 + int(rdata[1])
		return []string{strconv.Itoa(int(rdata[0])), string(rdata[2:end]), string(rdata[end:])}
	}
	fields := strings.Fields(data)
	if last := len(fields) - 1; last >= 0 && dns.IsFqdn(fields[last]) && dns.CountLabel(fields[last]) > 1 {
		fields[last] = strings.TrimSuffix(fields[last], ".")
	}
	return fields
}
