// Package certfile serves a TLS certificate from files that may be replaced
// while the program runs, as an ACME client does.
package certfile

import (
	"bytes"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"os"
	"sync/atomic"
	"time"

	"github.com/loko-dns/loko/internal/charset"
)

const (
	// maxFileSize bounds a PEM file.
	maxFileSize = 1 << 20
	// reloadWait is how long a handshake waits for another to read the files, since a disk can hang.
	reloadWait = time.Second
)

// A Pair is a certificate chain and its key, each in a PEM file.
type Pair struct {
	certPath, keyPath string
	log               *slog.Logger
	current, previous atomic.Pointer[tls.Certificate]

	reloading chan struct{} // a lock
	seen      contents      // when last read, good or bad
}

type contents struct{ cert, key []byte }

// Open reads a pair, which must be good.
func Open(certPath, keyPath string, log *slog.Logger) (*Pair, error) {
	p := &Pair{certPath: certPath, keyPath: keyPath, log: log, reloading: make(chan struct{}, 1)}
	var err error
	if p.seen, err = p.read(); err != nil {
		return nil, err
	}
	cert, err := p.parse(p.seen)
	if err != nil {
		return nil, err
	}
	p.current.Store(cert)
	return p, nil
}

// Config returns a server's configuration that always presents the newest good pair.
func (p *Pair) Config() *tls.Config {
	return &tls.Config{
		MinVersion: tls.VersionTLS12,
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) {
			p.reload()
			return p.current.Load(), nil
		},
	}
}

// Leaf returns the certificate that a handshake would now present.
func (p *Pair) Leaf() *x509.Certificate {
	p.reload()
	return p.current.Load().Leaf
}

// Covers reports whether the certificate of the last handshake is for a host name.
func (p *Pair) Covers(name string) bool { return p.current.Load().Leaf.VerifyHostname(name) == nil }

// Presents reports whether cert is the pair's, or was until the last reload,
// which may have come in the middle of a handshake.
func (p *Pair) Presents(cert *x509.Certificate) bool {
	current, previous := p.current.Load(), p.previous.Load()
	return cert.Equal(current.Leaf) || previous != nil && cert.Equal(previous.Leaf)
}

// reload reads the files, which costs far less than the handshake that calls for
// it, and unlike their times cannot miss a change.
func (p *Pair) reload() {
	select {
	case p.reloading <- struct{}{}:
		defer func() { <-p.reloading }()
	case <-time.After(reloadWait):
		return
	}
	found, err := p.read()
	if bytes.Equal(found.cert, p.seen.cert) && bytes.Equal(found.key, p.seen.key) {
		return
	}
	p.seen = found
	var cert *tls.Certificate
	if err == nil {
		cert, err = p.parse(found)
	}
	if err == nil && time.Now().After(cert.Leaf.NotAfter) {
		err = fmt.Errorf("the certificate in %s has expired", p.certPath)
	}
	if err != nil {
		p.log.Warn("keeping the old TLS certificate", "error", err)
		return
	}
	p.previous.Store(p.current.Load())
	p.current.Store(cert)
	p.log.Info("loaded a new TLS certificate", "file", p.certPath, "expires", cert.Leaf.NotAfter)
}

func (p *Pair) read() (contents, error) {
	cert, certErr := readFile(p.certPath)
	key, keyErr := readFile(p.keyPath)
	return contents{cert, key}, errors.Join(certErr, keyErr)
}

func (p *Pair) parse(c contents) (*tls.Certificate, error) {
	cert, err := tls.X509KeyPair(c.cert, c.key)
	if err != nil {
		return nil, fmt.Errorf("%s and %s are not a certificate and its key in PEM: %w", p.certPath, p.keyPath, err)
	}
	return &cert, nil
}

func readFile(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	raw, err := io.ReadAll(io.LimitReader(f, maxFileSize))
	return []byte(charset.Text(raw)), err
}
