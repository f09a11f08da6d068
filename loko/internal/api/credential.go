package api

import (
	"context"
	"crypto/sha256"
	"fmt"
	"io"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
)

var errNoCredential = fmt.Errorf("%w: reading it takes a credential from its owner", keyspace.ErrPrivate)

// A verifier gives a request's credentials, once the body has been read. A read of
// several keyspaces may bear one for each.
type verifier func() ([]keyspace.Credential, error)

type verifierKey struct{}

// withCredential prepares a request for [credentialOf]. No signature is checked
// unless a private keyspace is read.
func withCredential(r *http.Request) *http.Request {
	if r.Header.Get(httpapi.CredentialHeader) == "" {
		return r
	}
	digest, arrived := sha256.New(), time.Now()
	verify := sync.OnceValues(func() (credentials []keyspace.Credential, err error) {
		headers := r.Header.Values(httpapi.CredentialHeader)
		credentials = make([]keyspace.Credential, min(len(headers), keyspace.MaxTogether))
		for i := 0; err == nil && i < len(credentials); i++ {
			credentials[i], err = httpapi.VerifyRequest(r, headers[i], digest.Sum(nil), arrived)
		}
		return credentials, err
	})
	signed := r.WithContext(context.WithValue(r.Context(), verifierKey{}, verifier(verify)))
	signed.Body = io.NopCloser(io.TeeReader(r.Body, digest))
	return signed
}

// credentialOf returns the request's credential for a keyspace, or else another.
func credentialOf(ctx context.Context, id keyspace.ID) (keyspace.Credential, error) {
	verify, ok := ctx.Value(verifierKey{}).(verifier)
	if !ok {
		return keyspace.Credential{}, errNoCredential
	}
	credentials, err := verify()
	i := slices.IndexFunc(credentials, func(c keyspace.Credential) bool { return c.Keyspace == id })
	return credentials[max(i, 0)], err
}
