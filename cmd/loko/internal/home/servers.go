package home

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"errors"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"time"
)

const (
	serversFolder = "servers"
	probeTimeout  = time.Second
)

// ErrNoServer means that no proxy is known to run from a home.
var ErrNoServer = errors.New("no proxy runs from this LOKO_HOME: " +
	"start one with `loko serve`, or name one with --server URL")

// A server is the record of a running proxy. One that was killed leaves it behind.
type server struct {
	URL      string    `json:"url"`
	CertFile string    `json:"cert_file,omitempty"`
	Root     bool      `json:"root"`
	Started  time.Time `json:"started"`
}

// Announce records the API of the proxy that runs on a data folder, and the file
// of its certificate if it has one, until withdraw is called.
func (h Home) Announce(data, apiURL, certFile string, root bool) (withdraw func(), err error) {
	if data, err = RealPath(data); err != nil {
		return nil, err
	}
	if certFile != "" {
		if certFile, err = filepath.Abs(certFile); err != nil {
			return nil, err
		}
	}
	path := h.path(serversFolder, recordName(data))
	record := server{URL: apiURL, CertFile: certFile, Root: root, Started: time.Now()}
	return func() { os.Remove(path) }, writeJSON(path, record)
}

// recordName names a file after the [RealPath] of a data folder.
func recordName(data string) string {
	digest := sha256.Sum256([]byte(data))
	return hex.EncodeToString(digest[:8]) + ".json"
}

// ServerOn returns the API of the proxy that runs on a data folder, or "".
func (h Home) ServerOn(ctx context.Context, data string) string {
	data, err := RealPath(data)
	if err != nil {
		return ""
	}
	if s, ok := h.server(recordName(data)); ok && s.listens(ctx) {
		return s.URL
	}
	return ""
}

// Server returns the API of a local proxy. Of several that are up it takes a
// root, and then the one that has run longest.
func (h Home) Server(ctx context.Context) (string, error) {
	servers, err := h.servers()
	if err != nil {
		return "", err
	}
	for _, s := range servers {
		if s.listens(ctx) {
			return s.URL, nil
		}
	}
	return "", ErrNoServer
}

// CertFile returns the file of the certificate that the local proxy at a URL
// presents, or nothing.
func (h Home) CertFile(apiURL string) string {
	servers, _ := h.servers() // the certificate must then stand by itself
	var last server           // the others at that URL were killed
	for _, s := range servers {
		if s.URL == apiURL && s.Started.After(last.Started) {
			last = s
		}
	}
	return last.CertFile
}

// servers returns the records, the most preferred first.
func (h Home) servers() ([]server, error) {
	names, err := h.list(serversFolder)
	if err != nil {
		return nil, err
	}
	var roots, others []server
	for _, name := range names {
		switch s, ok := h.server(name); {
		case !ok: // withdrawn just now, or not ours
		case s.Root:
			roots = append(roots, s)
		default:
			others = append(others, s)
		}
	}
	byAge := func(a, b server) int { return cmp.Or(a.Started.Compare(b.Started), cmp.Compare(a.URL, b.URL)) }
	slices.SortFunc(roots, byAge)
	slices.SortFunc(others, byAge)
	return slices.Concat(roots, others), nil
}

func (h Home) server(name string) (s server, ok bool) {
	record, err := os.ReadFile(h.path(serversFolder, name))
	ok = err == nil && json.Unmarshal(record, &s) == nil
	return s, ok
}

func (s server) listens(ctx context.Context) bool {
	u, err := url.Parse(s.URL)
	if err != nil {
		return false
	}
	conn, err := (&net.Dialer{Timeout: probeTimeout}).DialContext(ctx, "tcp", u.Host)
	if err != nil {
		return false
	}
	conn.Close()
	return true
}
