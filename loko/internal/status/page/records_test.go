//go:build external

package page_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/loko-dns/loko/internal/testing/browsertest"
)

// manyHosts is a zone of three pages. Each host's MX record sorts before the name mail, and points to it.
func manyHosts() string {
	var zone strings.Builder
	zone.WriteString(apex + "www A 192.0.2.80\nmail A 192.0.2.25\nnote TXT \"Viele Grüße\"\ngrüße A 192.0.2.7\n")
	for i := range 120 {
		fmt.Fprintf(&zone, "host%d A 198.51.100.%[1]d\nhost%[1]d MX 10 mail\n", i)
	}
	return zone.String()
}

func TestPageFollowsChanges(t *testing.T) {
	tree := newTree(t, 30*time.Second)
	edge := tree.Join(tree.Root)
	view := viewOf(edge, tree.Apply("example.com", manyHosts()))
	b := browsertest.New(t)

	b.Open(view)
	b.Type(searchBox, "www")
	b.WaitText(".entries", "192.0.2.80")
	setAddress(t, tree.Root.Signer, "www.example.com", "192.0.2.81")
	b.WaitText(".entries", "192.0.2.81")

	b.Open(view)
	b.ClickText("footer a", "Next")
	b.WaitText(".entries", "host60.example.com.")
	setAddress(t, tree.Root.Signer, "host60.example.com", "192.0.2.60")
	b.WaitText(".entries", "192.0.2.60")

	b.Open(view + "?tab=history&search=www")
	b.WaitText(".history", "192.0.2.81")
	setAddress(t, tree.Root.Signer, "www.example.com", "192.0.2.82")
	b.WaitText(".history", "192.0.2.82")
}

func TestPageSearch(t *testing.T) {
	tree := newTree(t, 30*time.Second)
	view := viewOf(tree.Root, tree.Apply("example.com", manyHosts()))
	b := browsertest.New(t)
	for _, c := range []struct{ text, summary, first, also string }{
		{"mail.example.com", "101 matches", "mail.example.com.", "10 mail.example.com."},
		{"mail", "101 matches", "mail.example.com.", "192.0.2.25"},
		{"host1 A", "31 matches", "host1.example.com.", "host119.example.com."},
		{"Grüße", "2 matches", "xn--gre-6ka8l.example.com.", `"Viele Grüße"`},
	} {
		b.Open(view)
		b.Type(searchBox, c.text)
		b.WaitText("footer", c.summary)
		b.WaitText(".entries", c.also)
		wantTexts(t, b, ".entries tr:first-child a", c.first)
	}
	b.Screenshot("status-search")

	b.Open(view + "?search=mail")
	b.ClickText("footer a", "Next")
	b.WaitText("footer", "20 matches") // the name is not repeated
}

func TestPageMarksARemovedZone(t *testing.T) {
	tree := newTree(t, 30*time.Second)
	tree.Apply("example.com", apex)
	if _, err := tree.Root.Signer.Create(t.Context(), "settings"); err != nil {
		t.Fatal(err)
	}
	b := browsertest.New(t)
	b.Open(tree.Root.APIURL())
	b.WaitText("td", "example.com.")
	if _, err := tree.Root.Signer.RemoveZone(t.Context(), "example.com"); err != nil {
		t.Fatal(err)
	}
	b.WaitText(".tile", "and 1 plain keyspace · 1 not served")
	wantTexts(t, b, ".name + .tag", "not served", "plain")
	b.ClickText("td a", "example.com.")
	b.WaitText(".notice", "The tree does not serve this zone")
}
