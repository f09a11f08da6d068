//go:build linux && !race && external

package e2e

import (
	"bufio"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/loko-dns/loko/e2e/internal/lab"
)

// These need no outside program, but seconds of time and 1 GiB of TMPDIR.

func TestLimitsOfEndlessStreams(t *testing.T) {
	tree := newCappedTree(t)
	tree.refuses(1, "may take 1024 MiB in all", repeat("www A 192.0.2.1\n"), "apply", "--origin", "limits.example", "/dev/stdin")
	tree.refuses(1, "no queries in any known format", repeat(strings.Repeat("no query; ", 100)+"\n"), "replay", "--count", "-")
}

func TestLimitsOfIncludedText(t *testing.T) {
	tree := newCappedTree(t)
	tree.accepts(nil, "apply", nestedZone(t, 1, 10_000))
	tree.refuses(1, "may use $INCLUDE 10000 times", nil, "apply", nestedZone(t, 1, 10_001))
	tree.refuses(1, "may use $INCLUDE 10000 times", nil, "apply", nestedZone(t, 15, 10))
	often := strings.Repeat("$INCLUDE 1\n", 10_000)
	tree.refuses(1, "may take 1024 MiB in all", nil, "apply", zoneWith(t, often, strings.Repeat(";"+strings.Repeat("x", 999)+"\n", 1000)))
	tree.refuses(1, "may hold 16777216 records", nil, "apply", zoneWith(t, often, strings.Repeat("h NS @\n", 10_000)))
}

func TestLimitsOfRequestsAtOnce(t *testing.T) {
	tree := newCappedTree(t)
	conns := openConnections(t, tree.API, 4000)
	for _, conn := range conns {
		_, err := fmt.Fprint(conn, "POST /v1/changes HTTP/1.1\r\nHost: localhost\r\nContent-Length: 1073741824\r\nExpect: 100-continue\r\n\r\n")
		mustSucceed(t, err)
		// This comes once the request has its place, and waits for its body.
		if line, err := bufio.NewReader(conn).ReadString('\n'); !strings.Contains(line, "100 Continue") {
			t.Fatal(line, err)
		}
	}
	wantStatus := func(path string, want int) {
		t.Helper()
		lab.Eventually(t, func() error {
			if got, body := sendRaw(t, tree.API, "GET "+path+" HTTP/1.1\r\nHost: localhost\r\n\r\n", strings.NewReader("")); got != want {
				return fmt.Errorf("%s gave %d: %s", path, got, body)
			}
			return nil
		})
	}
	wantStatus("/v1/tree", http.StatusTooManyRequests)
	wantStatus("/readyz", http.StatusOK)
	tree.stillAnswers()
	mustSucceed(t, conns[0].Close())
	wantStatus("/v1/tree", http.StatusOK)
}
