//go:build unix

package e2e

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/binary"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/loko-dns/loko/e2e/internal/lab"
)

// The mock of a later release shares no code with the transport. So these tests
// also fix the one exchange that no release may change: the refusal by version.
const (
	lastFrame        = 2
	refusedByVersion = 2
	mismatchWarning  = "no protocol in common with another proxy"
)

// mockTLS presents a node key as a proxy does.
func mockTLS(t *testing.T, key ed25519.PrivateKey, protocols ...string) *tls.Config {
	t.Helper()
	der, err := x509.CreateCertificate(rand.Reader, &x509.Certificate{}, &x509.Certificate{}, key.Public(), key)
	must(t, err)
	return &tls.Config{
		Certificates: []tls.Certificate{{Certificate: [][]byte{der}, PrivateKey: key}}, NextProtos: protocols,
		InsecureSkipVerify: true, ClientAuth: tls.RequireAnyClientCert, MinVersion: tls.VersionTLS13,
	}
}

func nodeKey(t *testing.T, p *lab.Proxy) ed25519.PrivateKey {
	t.Helper()
	var identity struct {
		Seed []byte `json:"node_key"`
	}
	must(t, json.Unmarshal(readFile(t, filepath.Join(p.Data, "proxy.json")), &identity))
	return ed25519.NewKeyFromSeed(identity.Seed)
}

// refusalOf dials a proxy with protocols that it lacks, and returns its reason.
func refusalOf(t *testing.T, p *lab.Proxy, key ed25519.PrivateKey, protocols ...string) string {
	t.Helper()
	conn, err := tls.Dial("tcp", p.Overlay, mockTLS(t, key, protocols...))
	must(t, err)
	defer conn.Close()
	must(t, conn.SetDeadline(time.Now().Add(lab.Patience)))
	frame, _ := io.ReadAll(conn) // a proxy hangs up without TLS's alert
	if len(frame) < 4 || frame[0] != lastFrame || int(binary.BigEndian.Uint16(frame[1:])) != len(frame)-3 || frame[3] != refusedByVersion {
		t.Fatalf("not a refusal by version: %q", frame)
	}
	return string(frame[4:])
}

// replaceWithLaterRelease stops a proxy. A mock that has only version 9 of every
// protocol takes its key and its address.
func replaceWithLaterRelease(t *testing.T, p *lab.Proxy) {
	t.Helper()
	p.Stop()
	config := mockTLS(t, nodeKey(t, p))
	socket, err := net.Listen("tcp", p.Overlay)
	must(t, err)
	t.Cleanup(func() { socket.Close() })
	go func() {
		for raw, err := socket.Accept(); err == nil; raw, err = socket.Accept() {
			var offered []string
			conn := tls.Server(raw, &tls.Config{GetConfigForClient: func(hello *tls.ClientHelloInfo) (*tls.Config, error) {
				offered = hello.SupportedProtos
				return config, nil
			}})
			if conn.Handshake() == nil {
				family, _, _ := strings.Cut(offered[0], "/")
				reason := fmt.Sprintf("the dialer speaks %s and the listener %s/9; upgrade the dialer", offered, family)
				header := binary.BigEndian.AppendUint16([]byte{lastFrame}, uint16(1+len(reason)))
				_, _ = conn.Write(append(append(header, refusedByVersion), reason...))
			}
			conn.Close()
		}
	}()
}

func linesWith(log, text string) (lines []string) {
	for line := range strings.Lines(log) {
		if strings.Contains(line, text) {
			lines = append(lines, line)
		}
	}
	return lines
}

func TestAProxyOfAnotherReleaseDials(t *testing.T) {
	t.Parallel()
	home, root := foundExample(t)
	edge := home.Join(root, "edge")
	edge.Stop()
	for range 20 {
		_, stranger, err := ed25519.GenerateKey(nil)
		must(t, err)
		wantText(t, refusalOf(t, root, stranger, "loko-join/9"), "loko-join/9", "loko-join/1", "upgrade the older proxy, which is the listener")
	}
	key := nodeKey(t, edge)
	wantText(t, refusalOf(t, root, key, "loko-tree/9", "loko-tree/8"), "loko-tree/9", "loko-tree/8", "loko-tree/2", "loko-tree/1", "which is the listener")
	wantText(t, refusalOf(t, root, key, "loko-tree/0"), "loko-tree/0", "loko-tree/2", "which is the dialer")
	wantText(t, refusalOf(t, root, key, "loko-novel/1"), "loko-novel/1", "loko-tree/2", "which is the listener")
	if reason := refusalOf(t, root, key, strings.Repeat("\n", 255)); len(reason) > 500 || strings.Contains(reason, "\n") {
		t.Errorf("a name that is no protocol's came back as %q", reason)
	}

	// The strangers have had one line between them, and have not silenced the member.
	root.Stop()
	warnings := linesWith(root.Log(), mismatchWarning)
	if len(warnings) != 2 {
		t.Fatalf("want two warnings, got %q", warnings)
	}
	wantText(t, warnings[0], "address=127.0.0.1:", "loko-join/9", "loko-join/1", "upgrade")
	wantText(t, warnings[1], "proxy=edge", "this_proxy=listener", "loko-tree/9", "loko-tree/2", "upgrade")
}

func TestAProxyOfALaterReleaseListens(t *testing.T) {
	t.Parallel()
	home, root := foundExample(t)
	edge, token := home.Join(root, "edge"), home.Invite(root)
	replaceWithLaterRelease(t, root)

	edge.Await(mismatchWarning)
	wantText(t, linesWith(edge.Log(), mismatchWarning)[0], "proxy=root", "this_proxy=dialer", "/1", "/9", "upgrade the dialer")

	newcomer := lab.NewHome(t).NewProxy("newcomer", "--join", token)
	wantRefusal(t, newcomer, "the dialer speaks [loko-join/1] and the listener loko-join/9; upgrade the dialer")
	if strings.Contains(newcomer.Log(), "try again") {
		t.Errorf("trying again cannot help, but the advice is\n%s", newcomer.Log())
	}
}
