package client_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/loko/internal/testing/apitest"
	"github.com/loko-dns/loko/overlay"
)

func TestAlteredHistoryIsRefused(t *testing.T) {
	r := newRig(t)
	r.commit(r.record("www.example.com. TXT second"), r.record("new.example.com. TXT new"))
	r.commit(r.record("www.example.com. TXT third"))
	c := r.client(client.Options{})
	if h := surely(c.History(t.Context(), r.id, client.HistoryOptions{})); len(h.Revisions) != 2 || h.Base.Version != 1 {
		t.Fatalf("got %d revisions after version %d", len(h.Revisions), h.Base.Version)
	}
	for _, old := range []string{"genuine", "second", "third"} {
		r.lie(func(w http.ResponseWriter, req *http.Request) {
			honest := httptest.NewRecorder()
			r.honest.ServeHTTP(honest, req)
			body := honest.Body.Bytes()
			body[bytes.LastIndex(body, []byte(old))] ^= 1
			_, _ = w.Write(body)
		})
		_, err := c.History(t.Context(), r.id, client.HistoryOptions{})
		r.want(err, client.ErrUnverified)
	}
}

func TestAConflictAfterALostAnswerIsLookedUp(t *testing.T) {
	for name, c := range map[string]struct {
		arrives, logged bool
		want            error
	}{
		"ours came first":    {true, true, nil},
		"another came first": {false, true, keyspace.ErrConflict},
		"the log has ended":  {true, false, overlay.ErrUnknown},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := newRig(t)
			change, _ := apitest.Sign(t, r.State(r.id), r.owner, r.record("b.example.com. TXT b"))
			var lost atomic.Bool
			r.lie(func(w http.ResponseWriter, req *http.Request) {
				if !lost.CompareAndSwap(false, true) {
					r.honest.ServeHTTP(w, req)
					return
				}
				if c.arrives {
					r.honest.ServeHTTP(httptest.NewRecorder(), req)
				}
				for i := range 3 {
					if edit := r.record(fmt.Sprint("c.example.com. TXT ", i)); c.logged {
						r.commit(edit)
					} else {
						r.Write(t, r.owner, edit)
					}
				}
				panic(http.ErrAbortHandler)
			})
			err := r.client(client.Options{}).Submit(t.Context(), change)
			if r.want(err, c.want); errors.Is(err, overlay.ErrUnknown) && errors.Is(err, keyspace.ErrConflict) {
				t.Error("a signer would make the edit twice")
			}
		})
	}
}

func TestAChangeThatMeetsATurnAfterALostAnswerIsSentAgain(t *testing.T) {
	r := newRig(t)
	change, _ := apitest.Sign(t, r.State(r.id), r.owner, r.record("b.example.com. TXT b"))
	var sent atomic.Int32
	r.lie(func(w http.ResponseWriter, req *http.Request) {
		if req.URL.Path == httpapi.ChangesPath {
			switch sent.Add(1) {
			case 1:
				panic(http.ErrAbortHandler)
			case 2:
				w.WriteHeader(http.StatusConflict)
				_ = json.NewEncoder(w).Encode(httpapi.ErrorBody{Error: httpapi.NewError(keyspace.ErrConflict)})
				return
			}
		}
		r.honest.ServeHTTP(w, req)
	})
	r.want(r.client(client.Options{}).Submit(t.Context(), change), nil)
}
