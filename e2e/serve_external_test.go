//go:build unix && external

package e2e

import (
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/e2e/internal/lab"
	"github.com/loko-dns/loko/examples"
)

// This has to wait out the proxy's patience with its tree.
func TestChangedFileWaitsForTheTree(t *testing.T) {
	t.Parallel()
	home, root := foundExample(t, "--lease", "500ms")
	file := lab.WriteFile(t, "example.com.zone", examples.Zone)
	edge := home.NewProxy("edge", "--join", home.Invite(root), file)
	edge.Start()
	root.Stop()
	saveFile(t, file, exampleWith("edited"))
	stopAndStart(edge)
	must(t, edge.Answers("www.example.com.", dns.TypeA, "192.0.2.10"))
	root.Start()
	lab.Eventually(t, func() error { return root.Answers("edited.example.com.", dns.TypeA, "192.0.2.7") })
}
