package serve

import (
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/loko-dns/loko/cmd/loko/internal/console"
	"github.com/loko-dns/loko/cmd/loko/internal/home"
	"github.com/loko-dns/loko/cmd/loko/internal/usage"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko"
	"github.com/loko-dns/loko/signer"
)

// maxExamples is how many of a tree's members a refusal names.
const maxExamples = 3

// A guard keeps a proxy that has lost its data folder from starting a second
// tree, which would take writes that the first never sees.
type guard struct {
	home home.Home
	data string // a [home.RealPath]
	// loopback says that no other machine can join under this proxy.
	loopback bool
	log      *slog.Logger
}

func newGuard(h home.Home, config loko.ProxyConfig) (guard, error) {
	data, err := home.RealPath(config.Data)
	host, _, _ := net.SplitHostPort(config.Overlay)
	addr, _ := netip.ParseAddr(host)
	loopback := (addr.IsLoopback() || host == "localhost") && config.Advertise == ""
	return guard{home: h, data: data, loopback: loopback, log: config.Logger}, err
}

// saveMembers suits [loko.ProxyConfig.OnMembers].
func (g guard) saveMembers(tree keyspace.ID, others []loko.Peer) {
	m := home.Membership{Data: g.data, Tree: tree, Others: len(others), Updated: time.Now()}
	for _, peer := range others[:min(len(others), maxExamples)] {
		m.Examples = append(m.Examples, fmt.Sprintf("%.64s at %.255s", peer.Name, peer.Overlay))
	}
	if err := g.home.SaveMembership(m); err != nil {
		g.log.Warn("the loss of the data folder may go unnoticed, as LOKO_HOME cannot be written", "error", err)
	}
}

// usedBefore reports whether the data folder may have held a proxy of a tree.
func (g guard) usedBefore(tree keyspace.ID) bool {
	records, err := g.home.Memberships()
	return err != nil || slices.ContainsFunc(records, func(m home.Membership) bool {
		return m.Data == g.data && m.Tree == tree
	})
}

// checkNewTree fails if the home trusts a tree that has, or may have, other
// members. Otherwise it returns a warning if the home trusts any tree.
func (g guard) checkNewTree() (warning string, err error) {
	trees, err := loko.OpenPins(g.home.Pins()).Trees()
	if err != nil || len(trees) == 0 {
		return "", err
	}
	records, err := g.home.Memberships()
	if err != nil {
		return "", err
	}
	// If the folder has a past, only its last tree counts.
	own := slices.IndexFunc(records, func(m home.Membership) bool { return m.Data == g.data })
	if own >= 0 && slices.Contains(trees, records[own].Tree) {
		trees = []keyspace.ID{records[own].Tree}
		records = records[own:]
	}
	for _, tree := range trees {
		if members := g.describeMembers(tree, records); members != "" {
			return "", g.refusal(tree, members)
		}
	}
	return fmt.Sprintf("the data folder is empty, so this is a new tree, "+
		"without the zones of tree %s that LOKO_HOME knows: "+
		"to go back to that one, stop, and give its folder with --data, or empty this one and run `%s`",
		trees[len(trees)-1], g.restoreCommand()), nil
}

// describeMembers returns "" for a tree that is taken to have had only one proxy.
func (g guard) describeMembers(tree keyspace.ID, records []home.Membership) string {
	i := slices.IndexFunc(records, func(m home.Membership) bool { return m.Tree == tree })
	if i < 0 {
		_, noKeys := signer.OpenKeys(g.home.Keys())
		if noKeys == nil && g.loopback && !g.home.MayHaveInvited(tree) {
			return ""
		}
		return "may have other members"
	}
	m := records[i]
	if m.Others == 0 {
		return ""
	}
	if m.Others > len(m.Examples) {
		return fmt.Sprintf("has other members (%s and %d more)",
			strings.Join(m.Examples, ", "), m.Others-len(m.Examples))
	}
	return fmt.Sprintf("has other members (%s)", strings.Join(m.Examples, ", "))
}

func (g guard) refusal(tree keyspace.ID, members string) error {
	return usage.Misconfigured(fmt.Errorf(`the data folder %s holds no proxy, but LOKO_HOME knows tree %s, which %s
a second tree would take writes that the first never sees, so nothing was started
if the data is elsewhere, or its disk is not mounted: put that right, or give --data
to rejoin while the tree has a root: run "loko invite --server URL" through a member, and start with --join TOKEN
to restore a root that is lost, stop another member and run "loko restore BACKUP --data DIR" on its folder
if no member is left: %s
to start anew, run this first: %s`,
		g.data, tree, members, g.restoreCommand(),
		console.Command("loko", "trust", "forget", tree.String(), "--home", string(g.home))))
}

func (g guard) restoreCommand() string {
	return console.Command("loko", "restore", "BACKUP", "--data", g.data)
}
