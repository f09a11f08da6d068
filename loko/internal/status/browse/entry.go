// Package browse turns a keyspace and its revisions into text, a page at a time.
// Its callers decide who may see them.
package browse

import (
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/dnsdata/search"
	"github.com/loko-dns/loko/keyspace"
)

// What is shown of one entry.
const (
	maxValues = 32
	maxText   = 1024
)

// An Entry is an RRset, its steering, a plain entry or the policy.
type Entry struct {
	Name string `json:"name"`
	// Type is a record type, or else "steering", "text", "binary", "link", "large",
	// "policy" or "unreadable".
	Type   string   `json:"type"`
	TTL    *uint32  `json:"ttl,omitempty"`
	Signed bool     `json:"signed,omitempty"` // with DNSSEC
	Values []string `json:"values"`
	// Cut says that values were left out or shortened.
	Cut bool `json:"cut,omitempty"`
	// These spell out an RRset's name, and those of its values, that have xn-- labels or escaped UTF-8.
	ReadableName   string   `json:"readable_name,omitempty"`
	ReadableValues []string `json:"readable_values,omitempty"`
}

var (
	recordSpan = keyspace.Prefix([]byte{rrset.ClassData})
	plainSpan  = keyspace.Prefix(keyspace.PlainKey(""))
	// shown leaves out denial records and the signer's notes. It is in key order.
	shown = []keyspace.Span{recordSpan, plainSpan, keyspace.PolicySpan(), rrset.SteeringSpan()}
)

func isShown(key []byte) bool {
	return slices.ContainsFunc(shown, func(s keyspace.Span) bool { return s.Contains(key) })
}

// describe returns the whole of an entry that is shown.
func describe(key, value []byte) Entry {
	var e Entry
	var ok bool
	switch {
	case recordSpan.Contains(key):
		e, ok = describeRecords(key, value)
	case plainSpan.Contains(key):
		e, ok = describePlain(key, value)
	case rrset.SteeringSpan().Contains(key):
		e, ok = describeSteering(rrset.SteeredKey(key), value)
	default:
		e, ok = Entry{Type: "policy", Values: strings.Fields(string(value))}, true
	}
	if !ok {
		return Entry{Name: fmt.Sprintf("%q", key), Type: "unreadable", Values: []string{size(value)}}
	}
	return e
}

func size(value []byte) string { return fmt.Sprintf("%d bytes", len(value)) }

func describeRecords(key, value []byte) (e Entry, ok bool) {
	records, err := rrset.Decode(key, value)
	for _, rr := range records {
		h := rr.Header()
		if h.Rrtype == dns.TypeRRSIG {
			e.Signed = true
			continue
		}
		e.Name, e.Type, e.TTL = h.Name, rrset.Type(h.Rrtype).String(), &h.Ttl
		fields := strings.SplitN(rr.String(), "\t", 5) // a tab within a field is escaped
		e.Values = append(e.Values, fields[len(fields)-1])
	}
	return e, err == nil && e.Type != ""
}

func describeSteering(key, value []byte) (Entry, bool) {
	name, rrtype, err := rrset.ParseKey(key)
	candidates, ok := rrset.ParseSteering(rrtype, value)
	e := Entry{Name: name, Type: "steering"}
	for _, c := range candidates {
		records, _ := describeRecords(key, c.Value)
		rule := fmt.Sprintf("weight=%d", c.Weight)
		if c.Region != "" {
			rule += " region=" + c.Region
		}
		for _, p := range c.Subnet {
			rule += " subnet=" + p.String()
		}
		e.Values = append(e.Values, fmt.Sprintf("%s %s (%s)", records.Type, strings.Join(records.Values, ", "), rule))
	}
	return e, ok && err == nil
}

func describePlain(key, value []byte) (Entry, bool) {
	plain, err := keyspace.ParsePlain(value)
	kind, text := "binary", size(plain.Data)
	switch {
	case plain.Link != nil:
		kind, text = "link", plain.Link.Keyspace.String()+"/"+plain.Link.Path
	case plain.Large != nil:
		kind, text = "large", fmt.Sprintf("%d bytes", plain.Large.Size)
	case utf8.Valid(plain.Data):
		kind, text = "text", string(plain.Data)
	}
	return Entry{Name: keyspace.PlainName(key), Type: kind, Values: []string{text}}, err == nil
}

func (e Entry) rank(q search.Query) search.Rank {
	return q.Rank(e.Name, e.Type, e.Values)
}

// spellOut returns the readable form of a text that stands for more than ASCII, or else nothing.
func spellOut(text string) string {
	readable := search.Readable(text)
	beyondASCII := utf8.RuneCountInString(readable) < len(readable)
	// A control character could hide or reorder what follows it.
	hides := strings.ContainsFunc(readable, func(r rune) bool { return !unicode.IsGraphic(r) })
	if !beyondASCII || !utf8.ValidString(readable) || hides {
		return ""
	}
	return readable
}

func (e Entry) withReadable() Entry {
	e.ReadableName = spellOut(e.Name)
	for _, value := range e.Values {
		if readable := spellOut(value); readable != "" {
			e.ReadableValues = append(e.ReadableValues, readable)
		}
	}
	return e
}

func (e Entry) shortened() Entry {
	values := make([]string, min(len(e.Values), maxValues))
	for i := range values {
		values[i] = e.Values[i]
		if len(values[i]) > maxText {
			values[i], e.Cut = strings.ToValidUTF8(values[i][:maxText], "")+"…", true
		}
	}
	e.Values, e.Cut = values, e.Cut || len(values) < len(e.Values)
	if e.TTL != nil { // an RRset
		return e.withReadable()
	}
	return e
}
