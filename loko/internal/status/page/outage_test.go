//go:build external

package page_test

import (
	"testing"
	"time"

	"github.com/loko-dns/loko/internal/testing/browsertest"
)

func TestPageFollowsTheRoot(t *testing.T) {
	const unconfirmed, down = "The tree does not answer", "The root is down, and nothing can be changed"
	tree := newTree(t, 2*time.Second)
	edge := tree.Join(tree.Root)
	view := viewOf(edge, tree.Apply("example.com", apex+"www A 192.0.2.80\n"))
	b := browsertest.New(t)
	b.Open(view)
	b.WaitText(".entries", "192.0.2.80")

	tree.Root.Stop()
	b.WaitText(".card", unconfirmed)
	b.WaitText("#trouble", down)
	b.Type(searchBox, "www")
	b.WaitText("footer", "1 match")
	b.WaitText(".card", unconfirmed)
	b.Screenshot("status-root-down")

	tree.Root.Start()
	b.WaitGone(".notice", "")
	b.WaitText(".entries", "192.0.2.80")
}

func TestPageOpenedWithoutARoot(t *testing.T) {
	for lease, verdict := range map[time.Duration]string{
		2 * time.Second: "The root is down, and nothing can be changed",
		time.Minute:     "The root does not answer", // the edge still holds its lease
	} {
		tree := newTree(t, lease)
		edge := tree.Join(tree.Root)
		tree.Root.Stop()
		b := browsertest.New(t)
		b.Open(edge.APIURL())
		b.WaitText("h1", verdict)
		b.WaitText(".heading", "nothing can be changed")
	}
}

func TestPageOutlastsItsProxy(t *testing.T) {
	tree := newTree(t, 30*time.Second)
	edge := tree.Join(tree.Root, named("edge"))
	tree.Apply("example.com", apex+"www A 192.0.2.80\n")
	b := browsertest.New(t)
	b.Open(edge.APIURL())
	b.ClickText("td a", "example.com.")
	b.WaitText(".entries", "192.0.2.80")

	edge.Stop()
	b.WaitText("#trouble", "The proxy does not answer")
	b.WaitText("main.old .entries", "192.0.2.80")
	b.Click("a.back")
	b.Wait("main.old svg.tree")
	b.WaitText("main.old td", "example.com.")
	wantTexts(t, b, "#trouble a", tree.Root.APIURL())
	b.Screenshot("status-proxy-down")

	b.ClickText("td a", "example.com.")
	b.WaitText("main.old h1", "example.com.")
	b.ClickText("td a", "edge")
	b.WaitText("main.old h1", "edge")
	b.Click("#trouble a")
	b.WaitText("#source", "seen from proxy-0")
	b.WaitText("main:not(.old) h1", "edge")
}
