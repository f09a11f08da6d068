package loko_test

import (
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"regexp"
	"testing"

	"github.com/loko-dns/loko/internal/testing/proxytest"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko"
)

func TestMigrationsAndLargeFetchesAreLogged(t *testing.T) {
	t.Parallel()
	log := surely(os.Create(filepath.Join(t.TempDir(), "log")))
	t.Cleanup(func() { log.Close() })
	tree := proxytest.New(t, func(c *loko.ProxyConfig) {
		c.Logger, c.MigrationWindow = slog.New(slog.NewTextHandler(log, nil)), migrationWindow
	})
	edge := tree.Join(tree.Root)
	surely(tree.Root.Signer.Put(t.Context(), "small", "a", keyspace.Plain{}))
	id := surely(tree.Root.Signer.Put(t.Context(), "big", "a", keyspace.Plain{Data: noise(1, 300_000)})).Keyspace
	proxytest.Eventually(t, func() error {
		surely(edge.Client.Read(t.Context(), id, keyspace.Level{Kind: keyspace.Cluster}, keyspace.PolicySpan()))
		text := surely(os.ReadFile(log.Name()))
		for _, line := range []string{
			`"fetched large keyspaces".* count=1 bytes=30\d{4} last=big`,
			`"keyspaces migrated".* in=1 out=0 taken_over=0 including=\[big\]`,
			`"keyspaces migrated".* in=0 out=1 taken_over=0 including=\[big\]`,
		} {
			if !regexp.MustCompile(line).Match(text) {
				return fmt.Errorf("no %s in:\n%s", line, text)
			}
		}
		return nil
	})
}
