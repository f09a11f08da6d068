package httpapi

import (
	"context"
	"net/http"

	"github.com/loko-dns/loko/keyspace"
)

// InProcess is the transport of a client whose proxy is in the same process.
// Changes skip HTTP, and all else goes through the RoundTripper. The client finds
// it in its HTTP client, so no public option leads here.
type InProcess struct {
	http.RoundTripper
	// Closed reports whether the proxy has stopped. Changes then go over HTTP, and fail as any other's do.
	Closed func() bool
	// Submit does what [ChangesPath] and [TransactionsPath] do, and returns the answer's token.
	Submit func(context.Context, Token, []*keyspace.Change) (Token, error)
}

// CloseIdleConnections lets [http.Client.CloseIdleConnections] reach the RoundTripper.
func (p *InProcess) CloseIdleConnections() {
	(&http.Client{Transport: p.RoundTripper}).CloseIdleConnections()
}
