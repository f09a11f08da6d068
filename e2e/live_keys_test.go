package e2e

import (
	"path/filepath"
	"testing"

	"github.com/loko-dns/loko/e2e/internal/lab"
)

func TestNothingReplacesKeysUnasked(t *testing.T) {
	t.Parallel()
	const origin = "example.com"
	elsewhere, home := lab.NewHome(t), lab.NewHome(t)
	unsigned := lab.WriteFile(t, "example.com.zone", "$TTL 60\n@ SOA ns.example. admin 1 1 1 1209600 60\n@ NS ns.example.\n")
	primary := elsewhere.Found("primary", "--dnssec", "--allow-transfer", "127.0.0.1", unsigned)
	ds := elsewhere.Run("ds", origin)
	signed := lab.WriteFile(t, "signed.zone", elsewhere.Run("export", origin))
	const refusal = "replaces the DNSSEC keys"
	wantSameKeys := func() {
		t.Helper()
		if got := home.Run("ds", origin); got != ds {
			t.Fatalf("the DS is %s, and was %s", got, ds)
		}
	}

	root := home.Found("root", signed)
	for _, args := range [][]string{
		{"apply", "--dnssec", signed}, {"apply", "--dnssec", unsigned}, {"apply", "--dnssec", "--merge", unsigned},
		{"plan", "--dnssec", "--out", filepath.Join(t.TempDir(), "plan"), unsigned}, {"dnssec", "on", origin},
	} {
		wantText(t, home.Try(args...).Stderr, refusal)
		wantSameKeys()
	}
	wantText(t, home.Try("dnssec", "set", "--nsec3", origin).Stderr, "loko dnssec import")
	wantText(t, home.Try("set", origin, "TXT", "x").Stderr, "loko dnssec import")
	daemon, _ := startSigner(t, home, root, "--sign-followed", "--follow", origin+" "+primary.DNS)
	daemon.Await("would replace the keys")
	daemon.Stop()
	for _, file := range []string{signed, unsigned} {
		root.Stop()
		root.Args = []string{"--dnssec", file}
		root.Start()
		root.Await(refusal)
		wantSameKeys()
	}
	root.Stop()
	root.Args = append(root.Args, "--yes")
	root.Start()
	if home.Run("ds", origin) == ds {
		t.Error("the keys stay even with --yes")
	}
}
