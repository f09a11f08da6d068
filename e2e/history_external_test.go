//go:build external

package e2e

import (
	"strings"
	"testing"

	"github.com/loko-dns/loko/e2e/internal/lab"
)

const historyZone = "$TTL 60\n@ SOA ns admin 1 60 60 60 60\n@ NS ns\nns A 192.0.2.53\n"

func TestHistoryUnderARootOfTheLastRelease(t *testing.T) {
	home := lab.NewHome(t)
	home.Binary = lab.Released(t)
	root := home.Found("root", lab.WriteFile(t, "example.com.zone", historyZone))
	home.Run("set", "www.example.com", "A", "192.0.2.1", "--server", root.URL())
	home.Binary = ""
	edge := home.Join(root, "edge")
	home.Run("set", "mail.example.com", "A", "192.0.2.2", "--author", "alice", "--server", edge.URL())

	wantText(t, home.Run("log", "example.com", "--server", edge.URL()), "by key holder alice", "of an earlier release")
	refused := home.Try("revert", "example.com", "2", "--server", edge.URL())
	wantText(t, refused.Stderr, "no longer kept", "of an earlier release")
	wantText(t, home.Run("log", "www.example.com", "--server", root.URL()), "version 2 ", "+ www.example.com.")
	wantText(t, home.Run("revert", "example.com", "2", "--server", root.URL()), "- www.example.com.")
}

func TestHistorySurvivesAKillAndADowngrade(t *testing.T) {
	home, released := lab.NewHome(t), lab.Released(t)
	root := home.Found("root", lab.WriteFile(t, "example.com.zone", historyZone))
	set := func(name string) { home.Run("set", name+".example.com", "A", "192.0.2.1", "--server", root.URL()) }
	set("killed")
	root.Kill()
	root.Start()
	for _, binary := range []string{released, ""} {
		root.Stop()
		home.Binary = binary
		root.Start()
		set("www")
		wantText(t, home.Run("log", "example.com", "--server", root.URL()), "+ killed.example.com.")
	}
	// This empties the short log, so the rest must have been put in the history.
	bulk := historyZone + "$GENERATE 1-40000 host$ TXT " + strings.Repeat("x", 40) + "\n"
	home.Run("apply", "--yes", lab.WriteFile(t, "example.com.zone", bulk), "--server", root.URL())
	root.Kill()
	root.Start()
	wantText(t, home.Run("log", "www.example.com", "--server", root.URL()), "- www.example.com.", "+ www.example.com.")
	wantText(t, home.Run("revert", "example.com", "4", "--server", root.URL()), "+ killed.example.com.")
	wantText(t, home.Run("log", "killed.example.com", "--server", root.URL()), "version 5 ", "version 4 ", "version 2 ")
}
