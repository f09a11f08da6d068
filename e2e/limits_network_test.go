//go:build linux && !race

package e2e

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/e2e/internal/lab"
)

func openConnections(t *testing.T, addr string, n int) (conns []net.Conn) {
	t.Helper()
	for range n {
		conn, err := net.Dial("tcp", addr)
		mustSucceed(t, err)
		t.Cleanup(func() { _ = conn.Close() })
		mustSucceed(t, conn.SetDeadline(time.Now().Add(lab.Patience)))
		conns = append(conns, conn)
	}
	return conns
}

// sendRaw sends a request, which may have no end, and returns the answer.
func sendRaw(t *testing.T, addr, head string, rest io.Reader) (status int, body string) {
	t.Helper()
	conn := openConnections(t, addr, 1)[0]
	defer conn.Close()
	go func() { _, _ = io.Copy(conn, io.MultiReader(strings.NewReader(head), rest)) }() // until either side closes
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	mustSucceed(t, err)
	defer response.Body.Close()
	text, _ := io.ReadAll(response.Body) // a refusal may end in a reset
	return response.StatusCode, string(text)
}

func TestLimitsOfRequests(t *testing.T) {
	t.Parallel()
	tree := newCappedTree(t)
	before, id := tree.versions(), strings.TrimSpace(tree.Home.Run("key", "id", "example.com"))
	post := func(path string, size int64) string {
		return fmt.Sprintf("POST %s HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n", path, size)
	}
	const get = "GET /v1/tree HTTP/1.1\r\nHost: localhost\r\nPadding: "
	proof, zeros := "/v1/keyspaces/"+id+"/proof", repeat("\x00").block
	for _, c := range []struct {
		head   string
		rest   io.Reader
		status int
		reason string
	}{
		{get, strings.NewReader(strings.Repeat("x", 64<<10-len(get)-4) + "\r\n\r\n"), http.StatusOK, ""},
		{get, repeat("x"), http.StatusRequestHeaderFieldsTooLarge, "Too Large"},
		{post(proof, 2*4096), strings.NewReader(string(zeros[:2*4096])), http.StatusOK, ""},
		{post(proof, 2*4097), strings.NewReader(string(zeros[:2*4097])), http.StatusRequestEntityTooLarge, "at most 4096 spans"},
		{post(proof, 1<<40), repeat("\x00"), http.StatusRequestEntityTooLarge, "may take 1048576 bytes"},
		{post("/v1/changes", 1<<30), repeat("\x00"), http.StatusBadRequest, ""}, // its size passes, and its head does not
		{post("/v1/changes", 1<<30+1), repeat("\x00"), http.StatusRequestEntityTooLarge, "the limit is 1073741824"},
		{post("/v1/transactions", 1<<40), repeat("\x00"), http.StatusRequestEntityTooLarge, "the limit is 1073741824"},
	} {
		if status, body := sendRaw(t, tree.API, c.head, c.rest); status != c.status || !strings.Contains(body, c.reason) {
			t.Errorf("%q: want %d and %q, got %d and %.200q", c.head, c.status, c.reason, status, body)
		}
		tree.stillAnswers()
	}
	if after := tree.versions(); after != before {
		t.Errorf("the tree changed from %s to %s", before, after)
	}
}

func askOver(conn net.Conn) error {
	_, _, err := (&dns.Client{Timeout: lab.Patience}).ExchangeWithConn(new(dns.Msg).SetQuestion("alive.example.com.", dns.TypeA), &dns.Conn{Conn: conn})
	return err
}

func TestLimitsOfConnections(t *testing.T) {
	t.Parallel()
	tree := newCappedTree(t)
	// Idle connections are closed after this long anyway, which would prove nothing.
	const idle = 10 * time.Second
	for addr, limit := range map[string]int{tree.DNS: 1024, tree.Overlay: 256} {
		began := time.Now()
		conns := openConnections(t, addr, 2*limit)
		closed := func(conn net.Conn, wait time.Duration) bool {
			mustSucceed(t, conn.SetReadDeadline(time.Now().Add(wait)))
			_, err := conn.Read(make([]byte, 1))
			return !errors.Is(err, os.ErrDeadlineExceeded)
		}
		if !closed(conns[limit-1], lab.Patience) {
			t.Errorf("%s holds more than %d connections", addr, limit)
		}
		if closed(conns[limit], 10*time.Millisecond) && time.Since(began) < idle {
			t.Errorf("%s holds fewer than %d connections", addr, limit)
		}
	}
	mustSucceed(t, askOver(openConnections(t, tree.DNS, 1)[0]))
	edge := tree.Home.Join(tree.Proxy, "edge")
	lab.Eventually(t, func() error { return edge.Answers("alive.example.com.", dns.TypeA, "192.0.2.7") })
}
