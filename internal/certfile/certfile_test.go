package certfile

import (
	"bytes"
	"crypto/x509"
	"log/slog"
	"os"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/loko-dns/loko/internal/testing/certtest"
)

func TestOnlyAGoodPairReplacesTheOld(t *testing.T) {
	var log bytes.Buffer
	dir := t.TempDir()
	first := certtest.Write(t, dir, time.Hour)
	p, err := Open(first.Cert, first.Key, slog.New(slog.NewTextHandler(&log, nil)))
	if err != nil {
		t.Fatal(err)
	}
	presents := func(after string, want certtest.Files, warnings int) {
		t.Helper()
		for range 2 {
			cert, _ := p.Config().GetCertificate(nil)
			if _, err := cert.Leaf.Verify(x509.VerifyOptions{Roots: want.Client.RootCAs}); err != nil {
				t.Errorf("after %s: %v", after, err)
			}
		}
		if strings.Count(log.String(), "WARN") != warnings {
			t.Errorf("after %s, want %d warnings in\n%s", after, warnings, &log)
		}
	}
	presents("the start", first, 0)
	if err := os.Rename(certtest.Write(t, t.TempDir(), time.Hour).Cert, first.Cert); err != nil {
		t.Fatal(err)
	}
	presents("half a renewal", first, 1)
	if _, err := Open(first.Cert, first.Key, nil); err == nil {
		t.Error("a mismatched pair was opened")
	}
	os.Remove(first.Key)
	presents("a removal", first, 2)
	certtest.Write(t, dir, -time.Hour)
	presents("an expired pair", first, 3)
	presents("a renewal", certtest.Write(t, dir, time.Hour), 3)
}

// A command on the proxy's machine accepts only the certificate that is in the file.
func TestEveryHandshakeAfterARenewalHasTheNewPair(t *testing.T) {
	dir := t.TempDir()
	files := certtest.Write(t, dir, time.Hour)
	p, err := Open(files.Cert, files.Key, slog.New(slog.DiscardHandler))
	if err != nil {
		t.Fatal(err)
	}
	for i := 0; i < 50 && !t.Failed(); i++ {
		certtest.Write(t, dir, time.Hour)
		var handshakes sync.WaitGroup
		for range 4 {
			handshakes.Go(func() {
				if cert, _ := p.Config().GetCertificate(nil); !Leads(files.Cert, cert.Leaf) {
					t.Error("a handshake has the old certificate")
				}
			})
		}
		handshakes.Wait()
	}
}
