//go:build unix && external

package e2e

import (
	"encoding/hex"
	"syscall"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/e2e/internal/lab"
)

func TestReloadWhileTheRootIsDown(t *testing.T) {
	t.Parallel()
	home := lab.NewHome(t)
	root := home.Found("root", "--lease", "300ms")
	d := newConfigDir(t, listsExample)
	edge := home.NewProxy("edge", "--join", home.Invite(root), "--config", d.path("loko.toml"))
	edge.Start()
	root.Kill()

	// The second reload must not wait for ever behind the first one's files.
	for _, label := range []string{"first", "second"} {
		d.save("example.com.zone", exampleWith(label))
		d.save("loko.toml", listsExample, "nsid = '"+label+"'")
		edge.Signal(syscall.SIGHUP)
		lab.Eventually(t, func() error {
			_, nsid := askWithOption(t, edge, &dns.EDNS0_NSID{Code: dns.EDNS0NSID})
			return contains(nsid, hex.EncodeToString([]byte(label)))
		})
	}
	root.Start()
	wantText(t, awaitReload(t, edge.Process, 0), "msg=reloaded")
	wantLabels(t, root, "second")
	edge.Stop()
}

func TestSignerKeepsItsKeysWhileTheirFileIsFaulty(t *testing.T) {
	t.Parallel()
	home, root := foundExample(t)
	d := newConfigDir(t)
	signer, addr := startSigner(t, home, root, "--tsig-key", d.path("updater.key"), "--allow", "**.example.com")
	d.save("updater.key", "key {")
	signer.Await("a TSIG key file cannot be used")
	wantUpdate(t, addr, "a", accepted)
	d.save("updater.key", keyFile("updater", rotatedSecret))
	signer.Await("took up changed TSIG keys")
	wantUpdate(t, addr, "b", "bad authentication")
}
