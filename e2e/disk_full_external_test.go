//go:build external && linux

package e2e

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/e2e/internal/lab"
	"github.com/loko-dns/loko/examples"
)

// onSmallDisk prepares a proxy whose data and home are on a disk of their own.
func onSmallDisk(t *testing.T, n *lab.Network, name string, args ...string) (*lab.Proxy, lab.Disk) {
	disk := n.NewDisk()
	home := lab.NewHome(t)
	home.Dir = filepath.Join(disk.Dir, "home")
	p := home.NewProxy(name, slices.Concat(briefLease, args)...)
	p.Data = filepath.Join(disk.Dir, "data")
	return p, disk
}

// restartFull starts a proxy again on a disk with no space, with more flags for that run.
func restartFull(t *testing.T, p *lab.Proxy, disk lab.Disk, stop func(), flags ...string) {
	t.Helper()
	stop()
	must(t, os.RemoveAll(filepath.Join(p.Data, "history"))) // or it would drop that, and so make room
	disk.Fill()
	args := p.Args
	p.Args = slices.Concat(flags, args)
	p.Start()
	p.Args = args
}

func TestALoneRootStartsOnAFullDisk(t *testing.T) {
	t.Parallel()
	lab.Isolate(t, func(n *lab.Network) {
		zone := lab.WriteFile(t, "example.com.zone", examples.Zone+damagedName+" TXT before\n")
		root, disk := onSmallDisk(t, n, "root", zone)
		root.Start()
		edge := root.Home.Join(root, "edge", briefLease...)
		laptop := lab.NewHome(t)
		must(t, os.CopyFS(filepath.Join(laptop.Dir, "keys"), os.DirFS(filepath.Join(root.Home.Dir, "keys"))))

		saveFile(t, zone, examples.Zone+damagedName+" TXT after\n")
		restartFull(t, root, disk, root.Kill)
		logFile := filepath.Join(disk.Dir, "log")
		restartFull(t, root, disk, root.Stop, "--log-file", logFile)
		awaitText(t, root, "before")
		awaitText(t, edge, "before")
		wantFailure(t, laptop.Try("set", "new.example.com", "TXT", "x", "--server", edge.URL()), "no space left")
		awaitFindings(t, edge, "disk root")
		wantText(t, laptop.Run("status", "--server", root.URL()), "is full: free some space")
		wantMetric(t, root, "loko_disk_full 1")
		wantText(t, root.Log(), "no space left") // on standard error, since the file takes nothing

		disk.Free()
		awaitText(t, edge, "after")
		lab.Eventually(t, func() error { // with no --server
			if out := root.Home.Try("set", "new.example.com", "TXT", "x"); out.Status != 0 {
				return fmt.Errorf("%+v", out)
			}
			return nil
		})
		awaitFindings(t, root)
		awaitInFile(t, logFile, "zone files")
		stopAndStart(root)
		must(t, root.Answers("new.example.com.", dns.TypeTXT, `"x"`))
	})
}

func TestAMemberAndAnEdgeStartOnAFullDisk(t *testing.T) {
	t.Parallel()
	lab.Isolate(t, func(n *lab.Network) {
		home, first := foundExample(t, briefLease...)
		second := home.Join(first, "second", briefLease...)
		member, memberDisk := onSmallDisk(t, n, "member", "--join", home.Invite(first))
		edge, edgeDisk := onSmallDisk(t, n, "edge", "--join", home.Invite(first))
		member.Start()
		edge.Start()
		home.Run("root", "add", "second", "member")
		g := &rootGroup{t: t, home: home}
		g.set(first, "before")
		awaitText(t, member, "before")

		restartFull(t, member, memberDisk, member.Kill)
		restartFull(t, edge, edgeDisk, edge.Stop)
		for _, p := range []*lab.Proxy{member, edge} {
			awaitText(t, p, "before")
		}
		g.set(first, "during")
		for _, p := range []*lab.Proxy{member, edge} {
			awaitText(t, p, "during")
		}
		lab.Eventually(t, func() error {
			found := home.Try("status", "--check", "--server", first.URL()).Stdout
			return errors.Join(contains(found, "proxy member cannot write"), contains(found, "proxy edge cannot write"))
		})

		memberDisk.Free()
		edgeDisk.Free()
		awaitFindings(t, first)
		second.Kill() // so that the group needs the member's disk
		g.set(first, "after")
		awaitText(t, edge, "after")
		first.Kill()
		member.Kill()
		stopAndStart(edge)
		must(t, answersText(edge, "after", true))
	})
}
