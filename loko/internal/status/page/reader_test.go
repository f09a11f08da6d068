//go:build external

package page_test

import (
	"slices"
	"testing"
	"time"

	"github.com/loko-dns/loko/internal/testing/browsertest"
)

// wantFocus checks what has the focus, and that it is in sight.
func wantFocus(t *testing.T, b *browsertest.Browser, want string) {
	t.Helper()
	got := browsertest.Eval[string](b, `((focused) => {
		const { top, bottom } = focused.getBoundingClientRect();
		return top >= 0 && bottom <= innerHeight ? focused.innerText : "something out of sight";
	})(document.activeElement)`)
	if got != want {
		t.Errorf("the focus is on %q, want %q", got, want)
	}
}

func TestPageKeepsFocusWhenPaging(t *testing.T) {
	tree := newTree(t, 30*time.Second)
	b := browsertest.New(t)
	b.Open(viewOf(tree.Root, tree.Apply("example.com", manyHosts())))
	b.Focus("footer a", "Next")
	for _, onPage := range []string{"host60.", "www."} {
		b.Press(browsertest.Enter)
		b.WaitText(".entries", onPage)
		wantFocus(t, b, "Next")
	}

	b.Focus(".entries a", "www.")
	b.Press(browsertest.Enter)
	b.Wait(".history")
	b.Press(browsertest.Tab)
	wantFocus(t, b, "Records")
}

func TestPageKeepsFocusWhenRowsMove(t *testing.T) {
	tree := newTree(t, 30*time.Second)
	first, second := tree.Join(tree.Root, named("first")), tree.Join(tree.Root, named("second"))
	b := browsertest.New(t)
	b.Open(tree.Root.APIURL())
	b.WaitText("h1", "All 3 proxies")
	b.Focus("td a", "second")
	second.Stop()
	b.WaitText("tr:first-child a", "second")
	wantFocus(t, b, "second")
	first.Stop()
	b.WaitText("h1", "2 proxies do not answer")
	wantFocus(t, b, "second")
}

func TestPageTellsProxiesApart(t *testing.T) {
	tree := newTree(t, 30*time.Second)
	for _, name := range []string{"edge-frankfurt-prod-01", "edge-frankfurt-prod-02", "edge-frankfurt-b-internal-prod-01"} {
		tree.Join(tree.Root, named(name))
	}
	tree.Proxies[2].Stop()
	zone := tree.Apply("example.com", apex)
	b := browsertest.New(t)
	b.Open(tree.Proxies[1].APIURL())
	b.WaitText("td", " of 4")
	b.WaitText("td", "1 unknown")
	labels := b.Texts(".node .label")
	slices.Sort(labels)
	if len(slices.Compact(labels)) != 4 || !slices.Contains(labels, "edge-fra…prod-02") {
		t.Errorf("the drawing has the labels %q", labels)
	}
	b.Screenshot("status-tree")

	// On a phone nothing is cut off, and nothing needs scrolling sideways.
	const whole = `![...document.querySelectorAll("html, #source, .scroll, .value > span")]
		.some((e) => e.scrollWidth > e.clientWidth)`
	b.Resize(browsertest.Phone)
	b.Screenshot("status-tree-phone")
	b.WaitUntil(whole)
	b.ClickText("td a", "edge-frankfurt-prod-02")
	b.WaitText("h1", "edge-frankfurt-prod-02")
	b.WaitUntil(whole)

	b.SetDark(true)
	b.Open(viewOf(tree.Proxies[1], zone))
	b.WaitText(".tile", " of 4")
	b.WaitText(".entries .ttl", "60")
	b.Screenshot("status-zone-phone")
	b.WaitUntil(whole)
}
