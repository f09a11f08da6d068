//go:build unix

package e2e

import (
	"fmt"
	"syscall"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/e2e/internal/lab"
	"github.com/loko-dns/loko/e2e/internal/workload"
	"github.com/loko-dns/loko/keyspace"
)

// Under durability=local an update needs no root, and outlives its host.
func TestLocalDurabilitySurvivesTheHost(t *testing.T) {
	t.Parallel()
	const window = "--migration-window=2s"
	home := lab.NewHome(t)
	root := home.Found("root", window, "--lease=4s") // The root's pause must end well within it.
	backup := home.Join(root, "backup", window)
	host := home.Join(backup, "host", window)
	zone := workload.NewZone(t, home, root, "routes.example.", "replicas=demand", "durability=local")

	client := host.Client()
	var change *keyspace.Change
	var value uint64
	lab.Eventually(t, func() error {
		state, err := client.Read(t.Context(), zone.ID, keyspace.Level{}, keyspace.Span{})
		if err != nil {
			return err
		}
		status, err := client.Status(t.Context(), true)
		if err != nil {
			return err
		}
		if at := status.Keyspaces[0].Host; at != host.Name {
			return fmt.Errorf("the zone is hosted at %q", at)
		}
		change, value, err = zone.Sign(state)
		return err
	})

	root.Signal(syscall.SIGSTOP)
	if err := client.Submit(t.Context(), change); err != nil {
		t.Fatal(err)
	}
	host.Kill()
	root.Signal(syscall.SIGCONT)

	reader := root.Client()
	lab.Eventually(t, func() error {
		state, err := reader.Read(t.Context(), zone.ID, keyspace.Level{})
		if err == nil && state.History() != change.Head().History() {
			t.Fatalf("the root has version %d, but %d was acknowledged", state.Version(), change.Head().Version)
		}
		return err
	})
	if at := root.Status().Keyspaces[0].Host; at != root.Name {
		t.Errorf("the zone is hosted at %q", at)
	}
	if err := backup.Answers(zone.Origin, dns.TypeTXT, fmt.Sprintf(`"%d"`, value)); err != nil {
		t.Error(err)
	}
}
