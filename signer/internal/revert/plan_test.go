package revert

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"
)

// set makes an RRset from a TTL and a letter for each record, such as "60 ab".
func set(text string) (records []dns.RR) {
	var ttl uint32
	var letters string
	_, _ = fmt.Sscan(text, &ttl, &letters)
	for _, letter := range letters {
		header := dns.RR_Header{Name: "a.example.", Rrtype: dns.TypeTXT, Class: dns.ClassINET, Ttl: ttl}
		records = append(records, &dns.TXT{Hdr: header, Txt: []string{string(letter)}})
	}
	return records
}

func textOf(records []dns.RR) string {
	if len(records) == 0 {
		return ""
	}
	var letters []string
	for _, rr := range records {
		letters = append(letters, rr.(*dns.TXT).Txt[0])
	}
	slices.Sort(letters)
	return fmt.Sprint(ttl(records), " ", strings.Join(letters, ""))
}

func TestUndoRecords(t *testing.T) {
	for name, c := range map[string]struct{ before, after, now, want, conflict string }{
		"a later record stays":           {"60 a", "60 ab", "60 abc", "60 ac", ""},
		"a later removal stays":          {"60 ab", "60 abc", "60 bc", "60 b", ""},
		"a removed record comes back":    {"60 ab", "60 a", "60 ac", "60 abc", ""},
		"beside those of a new RRset":    {"60 a", "", "30 c", "30 ac", ""},
		"a later TTL stays":              {"60 a", "60 b", "30 b", "30 a", ""},
		"the TTL goes back alone":        {"60 a", "30 a", "30 ab", "60 ab", ""},
		"what it added is already gone":  {"60 a", "60 ab", "", "", ""},
		"the last record goes":           {"60 a", "60 ab", "60 b", "", ""},
		"its record was replaced":        {"60 a", "60 b", "60 c", "", `had "b" replaced by "c"`},
		"its new RRset was replaced":     {"", "60 b", "60 c", "", `had "b" replaced by "c"`},
		"its RRset was deleted":          {"60 a", "60 b", "", "", "was deleted"},
		"its TTL was changed once more":  {"60 a", "30 a", "10 a", "", "had its TTL changed again, to 10"},
		"its TTL's RRset has been taken": {"60 a", "30 a", "", "", "was deleted"},
	} {
		records, conflict := undoRecords(set(c.before), set(c.after), set(c.now))
		if got := textOf(records); got != c.want || conflict != c.conflict {
			t.Errorf("%s: got %q and conflict %q, want %q and %q", name, got, conflict, c.want, c.conflict)
		}
	}
}
