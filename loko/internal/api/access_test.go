package api_test

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/testing/apitest"
)

func privatePolicy() keyspace.Edit {
	policy := keyspace.DefaultPolicy()
	policy.Access = keyspace.AccessPrivate
	return policy.Edit()
}

func wantProof(t *testing.T, b apitest.Proxy, header string, body []byte, status int, text string) {
	t.Helper()
	req := httptest.NewRequest(http.MethodPost, "http://127.0.0.1"+httpapi.ProofPath(id, keyspace.Level{}), bytes.NewReader(body))
	req.Header.Set(httpapi.CredentialHeader, header)
	w := httptest.NewRecorder()
	apitest.Handler(b).ServeHTTP(w, req)
	if got, _ := io.ReadAll(w.Body); w.Code != status || !strings.Contains(string(got), text) {
		t.Errorf("got %d %q, want %d with %q", w.Code, got, status, text)
	}
}

func TestSignatureCoversTheRequest(t *testing.T) {
	b := newBackend(t)
	b.Write(t, owner, privatePolicy())
	reader, other := ed25519.NewKeyFromSeed(make([]byte, 32)), ed25519.NewKeyFromSeed(bytes.Repeat([]byte{1}, 32))
	now, public := time.Now(), [32]byte(reader.Public().(ed25519.PublicKey))
	good := owner.Grant(public, now.Add(time.Hour))
	path, body := httpapi.ProofPath(id, keyspace.Level{}), httpapi.AppendSpans(nil, []keyspace.Span{{}})
	const post, unsigned = http.MethodPost, "did not sign"

	wantProof(t, b, httpapi.SignRequest(good, reader, now, post, path, body), body, http.StatusOK, "<hello>")
	for _, c := range []struct{ header, reason string }{
		{"", `"private"`},
		{"not base 64", "damaged"},
		{strings.Repeat("A", 200), "not valid"},
		{httpapi.SignRequest(good, other, now, post, path, body), unsigned},
		{httpapi.SignRequest(good, reader, now, http.MethodGet, path, body), unsigned},
		{httpapi.SignRequest(good, reader, now, post, httpapi.SettlePath(id), body), unsigned},
		{httpapi.SignRequest(good, reader, now, post, path, nil), unsigned},
		{httpapi.SignRequest(good, reader, now.Add(-2*time.Minute), post, path, body), "clocks"},
		{httpapi.SignRequest(good, reader, now.Add(10*time.Minute), post, path, body), "clocks"},
		{httpapi.SignRequest(owner.Grant(public, now), reader, now, post, path, body), "expired"},
		{httpapi.SignRequest(apitest.Key("other", 1).Grant(public, good.Expires), reader, now, post, path, body), "for another"},
	} {
		wantProof(t, b, c.header, body, http.StatusForbidden, c.reason)
	}
}

// lagging holds an older copy than it reads.
type lagging struct {
	*apitest.Backend
	held *keyspace.State
}

func (b lagging) Held(keyspace.ID) *keyspace.State { return b.held }

func TestTheStateThatIsReadDecides(t *testing.T) {
	b := newBackend(t)
	public := b.State(id)
	private := b.Write(t, owner, privatePolicy())
	wantProof(t, lagging{b, public}, "", nil, http.StatusForbidden, `"private"`)
	b.Write(t, owner, keyspace.DefaultPolicy().Edit())
	wantProof(t, lagging{b, private}, "", nil, http.StatusOK, "")
}

// cutOff cannot confirm its copy.
type cutOff struct{ *apitest.Backend }

func (cutOff) Peek(context.Context, keyspace.ID, time.Duration) (*keyspace.State, error) {
	return nil, context.DeadlineExceeded
}

func TestACutOffProxyStillRefuses(t *testing.T) {
	b := newBackend(t)
	b.Write(t, owner, privatePolicy())
	wantProof(t, cutOff{b}, "", nil, http.StatusForbidden, `"private"`)
}
