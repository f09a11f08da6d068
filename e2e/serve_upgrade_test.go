//go:build unix && external

package e2e

import (
	"testing"

	"github.com/loko-dns/loko/e2e/internal/lab"
	"github.com/loko-dns/loko/examples"
)

// serveFileAsReleased is serveFile with the last release, until Binary is cleared.
func serveFileAsReleased(t *testing.T) (home *lab.Home, root *lab.Proxy, file string) {
	t.Helper()
	home = lab.NewHome(t)
	home.Binary = lab.Released(t)
	file = lab.WriteFile(t, "example.com.zone", examples.Zone)
	return home, home.Found("root", "--lease", "500ms", file), file
}

func TestUpgradeKeepsWhatOthersWrote(t *testing.T) {
	t.Parallel()
	home, root, _ := serveFileAsReleased(t)
	othersWrite(t, home)
	home.Binary = ""
	for range 2 {
		stopAndStart(root)
		wantLabels(t, root, "applied", "set")
	}
}

func TestUpgradeAppliesAnEditedFile(t *testing.T) {
	t.Parallel()
	home, root, file := serveFileAsReleased(t)
	saveFile(t, file, exampleWith("edited"))
	home.Binary = ""
	stopAndStart(root)
	wantLabels(t, root, "edited")

	home.Binary = lab.Released(t) // and the folder can go back
	stopAndStart(root)
	wantLabels(t, root, "edited")
}

func TestReleasedHomesKnowTheirTree(t *testing.T) {
	t.Parallel()
	home, root, _ := serveFileAsReleased(t)
	edgeHome := lab.NewHome(t)
	edgeHome.Binary = home.Binary
	edge := edgeHome.NewProxy("edge", "--join", home.Invite(root))
	edge.Start()
	edge.Args = nil
	for _, p := range []*lab.Proxy{edge, root} {
		killAndWipe(t, p)
		p.Home.Binary = ""
		wantNoSecondTree(t, p)
	}
}

func TestReleasedTrialStartsAtOnce(t *testing.T) {
	t.Parallel()
	home, root, _ := serveFileAsReleased(t)
	home.Run("set", "www.example.com", "A", "192.0.2.7")
	killAndWipe(t, root)
	home.Binary = ""

	// Other machines could have joined at this address, with invites made elsewhere.
	wantFailure(t, home.Try("serve", "--dry-run", "--data", root.Data, "--overlay", "192.0.2.53:7053"), "may have other members")
	root.Start()
	wantLogged(t, root, "WARN", "this is a new tree")
}
