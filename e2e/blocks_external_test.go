//go:build external && linux

package e2e

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/loko-dns/loko/e2e/internal/lab"
)

func putLarge(t *testing.T, home *lab.Home, through *lab.Proxy) (value string) {
	t.Helper()
	value = strings.Repeat("0123456", 100_000)
	put := home.Command("kv", "put", "files", "file", "-", "--server", through.URL())
	put.Stdin = strings.NewReader(value)
	if output, err := put.CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, output)
	}
	return value
}

func wantLarge(t *testing.T, home *lab.Home, at *lab.Proxy, want string, flags ...string) {
	t.Helper()
	if got := home.Run(append([]string{"kv", "get", "files", "file", "--raw", "--server", at.URL()}, flags...)...); got != want {
		t.Errorf("%s gave %d bytes, which are not the %d stored", at.Name, len(got), len(want))
	}
}

func TestLargeValuesPassAReleasedParent(t *testing.T) {
	t.Parallel()
	home, older := lab.NewHome(t), lab.NewHome(t)
	older.Binary = lab.Released(t)
	root := home.Found("root")
	middle := older.NewProxy("middle", "--join", home.Invite(root))
	middle.Start()
	edge := home.Join(middle, "edge", "--fixed-parent")
	value := putLarge(t, home, edge)
	wantLarge(t, home, middle, value)
	wantLarge(t, home, edge, value)
	wantText(t, home.Try("root", "wait", "--server", middle.URL()).Stderr, "cannot tell whether large values are copied")
	root.Kill()
	wantLarge(t, home, edge, value, "--level", "local")
}

func TestLargeValuesWithTheRootDeadAtEachLevel(t *testing.T) {
	t.Parallel()
	home := lab.NewHome(t)
	root := home.Found("root")
	warm, cold := home.Join(root, "warm", "--fixed-parent"), home.Join(root, "cold", "--fixed-parent")
	value := putLarge(t, home, root)
	wantLarge(t, home, warm, value)
	home.Run("kv", "get", "files", "file", "--length", "1", "--server", cold.URL())
	root.Kill()
	wantLarge(t, home, warm, value, "--level", "bounded=1h")
	wantLarge(t, home, warm, value, "--level", "local")
	for advice, flags := range map[string][]string{
		"add --level local": {"--server", warm.URL()},
		"try another proxy": {"--server", cold.URL(), "--level", "local"},
	} {
		got := home.Try(append([]string{"kv", "get", "files", "file", "--raw"}, flags...)...)
		if wantText(t, got.Stderr, advice); got.Status != 1 {
			t.Errorf("with %q, it ended with status %d", flags, got.Status)
		}
	}
}

func TestLargeValuesComeFromAReleasedRoot(t *testing.T) {
	t.Parallel()
	home, older := lab.NewHome(t), lab.NewHome(t)
	older.Dir, older.Binary = home.Dir, lab.Released(t)
	root := older.Found("root")
	edge := home.Join(root, "edge")
	value := putLarge(t, home, edge)
	home.Run("quota", "files", "1GiB", "--server", edge.URL())
	wantLarge(t, home, edge, value)
	wantText(t, home.Try("root", "wait", "--server", edge.URL()).Stderr, "root runs an older release")
}

func TestLargeValuesAreCopiedBeforeRootRemoveReturns(t *testing.T) {
	t.Parallel()
	home := lab.NewHome(t)
	root := home.Found("root", briefLease...)
	heir := home.Join(root, "heir", briefLease...)
	value := putLarge(t, home, root)
	obstacle := filepath.Join(heir.Data, "large-blocks") // a file, so that no block can be stored
	if err := os.WriteFile(obstacle, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	home.Run("root", "add", "heir", "--server", heir.URL())
	removal := lab.Spawn(t, "removal", home.Command("root", "remove", "root", "--server", heir.URL()))
	removal.Await("heir lacks 3 of the blocks")
	impatient := home.Try("root", "wait", "--wait", "1s", "--server", heir.URL())
	if impatient.Status != 1 {
		t.Errorf("with blocks lacking, `root wait` ended with status %d", impatient.Status)
	}
	if err := os.Remove(obstacle); err != nil {
		t.Fatal(err)
	}
	removal.Await("ROLE")
	root.Kill()
	wantLarge(t, home, heir, value)
}
