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
var ErrNoServer = errors.New("no proxy runs from this LOKO_HOME: start one with `loko serve`, or name one with --server URL")

// A server is the record of a running proxy. One that was killed leaves it behind.
type server struct {
	URL     string    `json:"url"`
	Root    bool      `json:"root"`
	Started time.Time `json:"started"`
}

// Announce records the API of the proxy that runs on a data folder, until
// withdraw is called.
func (h Home) Announce(data, apiURL string, root bool) (withdraw func(), err error) {
	if data, err = filepath.Abs(data); err != nil {
		return nil, err
	}
	digest := sha256.Sum256([]byte(data))
	name := hex.EncodeToString(digest[:8]) + ".json"
	record, err := json.Marshal(server{URL: apiURL, Root: root, Started: time.Now()})
	if err != nil {
		return nil, err
	}
	return func() { os.Remove(h.path(serversFolder, name)) }, h.write(serversFolder, name, record)
}

// Server returns the API of a local proxy. Of several that are up it takes a
// root, and then the one that has run longest.
func (h Home) Server(ctx context.Context) (string, error) {
	names, err := h.list(serversFolder)
	if err != nil {
		return "", err
	}
	var roots, others []server
	for _, name := range names {
		var s server
		record, err := os.ReadFile(h.path(serversFolder, name))
		switch {
		case err != nil || json.Unmarshal(record, &s) != nil: // withdrawn just now, or not ours
		case s.Root:
			roots = append(roots, s)
		default:
			others = append(others, s)
		}
	}
	byAge := func(a, b server) int { return cmp.Or(a.Started.Compare(b.Started), cmp.Compare(a.URL, b.URL)) }
	slices.SortFunc(roots, byAge)
	slices.SortFunc(others, byAge)
	for _, s := range slices.Concat(roots, others) {
		if s.listens(ctx) {
			return s.URL, nil
		}
	}
	return "", ErrNoServer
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
