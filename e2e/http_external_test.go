//go:build external

package e2e

import (
	"strings"
	"testing"

	"github.com/loko-dns/loko/e2e/internal/lab"
)

// An httpSigner is a signer's HTTP port for example.com, an editor's key for it, and an edge without keys.
type httpSigner struct {
	url, key string
	edge     *lab.Proxy
}

func startHTTPSigner(t *testing.T, allow string) httpSigner {
	t.Helper()
	home, root := foundExample(t)
	addr := lab.FreeAddr(t)
	startSigner(t, home, root, "--http", addr)
	key := home.Run("editor", "add", "tool", "--server", root.URL(), "--allow", allow)
	return httpSigner{url: "http://" + addr, key: strings.TrimSpace(key), edge: home.Join(root, "edge")}
}
