package signer_test

import (
	"bytes"
	"crypto/ed25519"
	"encoding/json"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/edit"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/internal/testing/fuzztest"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/overlay"
	"github.com/loko-dns/loko/signer"
)

// liar returns the URL of a proxy that is the edge, except on some paths.
func (r *editorRig) liar(lies map[string]http.HandlerFunc) string {
	honest := httputil.NewSingleHostReverseProxy(fuzztest.Must(url.Parse(r.edge.APIURL())))
	honest.ErrorHandler = func(w http.ResponseWriter, _ *http.Request, _ error) { w.WriteHeader(http.StatusBadGateway) }
	mux := http.NewServeMux()
	mux.Handle("/", honest)
	for path, lie := range lies {
		mux.Handle(path, lie)
	}
	server := httptest.NewServer(mux)
	r.t.Cleanup(server.Close)
	return server.URL
}

func (r *editorRig) post(body []byte) ([]byte, error) {
	return r.edge.Client.Post(r.t.Context(), httpapi.Request{Path: httpapi.EditsPath, Body: body, Wait: time.Minute})
}

func adding(key edit.Key, id keyspace.ID, name string, life time.Duration) *edit.Signed {
	entry := fuzztest.Must(rrset.Encode([]dns.RR{dynRecord(name + " 60 A 192.0.2.7")}))
	e := edit.Edit{Ops: []edit.Op{{Kind: edit.Add, Key: entry.Key, Value: entry.Value}}}
	return fuzztest.Must(key.Sign(id, e, time.Now().Add(life)))
}

// A badEdit is one that nobody may apply, and the rule that says so.
type badEdit struct {
	name   string
	body   []byte
	want   error
	reason string
}

// badEdits has an edit applied and undone, so that a second copy would show.
func (r *editorRig) badEdits(apply func(*edit.Signed)) []badEdit {
	const name = "a.lab.example.com."
	other := r.Apply("example.org", zoneText(1)).Keyspace
	key := fuzztest.Must(edit.ParseKey(r.addEditor(alice)))
	removed := fuzztest.Must(edit.ParseKey(r.addEditor(signer.Editor{Name: "gone", Allow: alice.Allow})))
	inFlight := adding(removed, r.zone, name, time.Minute)
	want(r.t, errorOf(r.Root.Signer.Editors().Remove(r.t.Context(), "gone")), nil)

	applied := adding(key, r.zone, name, time.Minute)
	apply(applied)
	r.wantServed(name, 1)
	want(r.t, errorOf(r.Root.Signer.Delete(r.t.Context(), record(name))), nil)

	good, elsewhere := adding(key, r.zone, name, time.Minute).Bytes(), key
	elsewhere.Tree = other
	return []badEdit{
		{"altered", bytes.Replace(good, []byte{192, 0, 2, 7}, []byte{10, 6, 6, 6}, 1), keyspace.ErrForged, "not the one that was signed"},
		{"redirected", bytes.Replace(good, r.zone[:], other[:], 1), keyspace.ErrForged, "signature is wrong"},
		{"forged", adding(fuzztest.Must(edit.NewKey(key.Tree, "alice")), r.zone, name, time.Minute).Bytes(), edit.ErrNotGranted, "another key"},
		{"replayed", applied.Bytes(), edit.ErrRepeated, "applies only once"},
		{"expired", adding(key, r.zone, name, -time.Second).Bytes(), edit.ErrExpired, "it expired at"},
		{"for another tree", adding(elsewhere, r.zone, name, time.Minute).Bytes(), edit.ErrMisdirected, "it is for tree"},
		{"for another zone", adding(key, other, name, time.Minute).Bytes(), edit.ErrNotGranted, "not an editor here"},
		{"out of grant", adding(key, r.zone, "www.example.com.", time.Minute).Bytes(), edit.ErrNotGranted, "allows '**.lab.example.com'"},
		{"removed", inFlight.Bytes(), edit.ErrNotGranted, "has been removed"},
	}
}

func TestTheFirstProxyRefusesBadEdits(t *testing.T) {
	r := newEditorRig(t)
	r.runSigner(r.Root.APIURL(), nil)
	bad := r.badEdits(func(good *edit.Signed) { want(t, errorOf(r.post(good.Bytes())), nil) })
	before := r.version()
	for _, c := range bad {
		t.Run(c.name, func(t *testing.T) {
			_, err := r.post(c.body)
			want(t, err, c.want)
			wantMessage(t, err, c.reason)
		})
	}
	if r.version() != before {
		t.Error("the zone has changed")
	}
}

type lineWriter chan string

func (w lineWriter) Write(line []byte) (int, error) {
	w <- string(line)
	return len(line), nil
}

func TestTheSignerRefusesWhatALyingProxyPassesOn(t *testing.T) {
	r := newEditorRig(t)
	offers, verdicts, log := make(chan []byte), make(chan []byte, 100), make(lineWriter, 1000)
	r.runSigner(r.liar(map[string]http.HandlerFunc{
		httpapi.PollPath: func(w http.ResponseWriter, req *http.Request) {
			_, _ = io.ReadAll(req.Body)
			select {
			case body := <-offers:
				_, _ = w.Write(httpapi.AppendSection(nil, body))
			case <-req.Context().Done():
			}
		},
		httpapi.VerdictPath: func(_ http.ResponseWriter, req *http.Request) { verdicts <- fuzztest.Must(io.ReadAll(req.Body)) },
	}), slog.New(slog.NewTextHandler(log, nil)))
	// A signer can take a moment to notice a zone, or to be done with an edit, so it is offered again.
	offerUntil := func(body []byte, reason string) {
		for deadline := time.After(time.Minute); ; {
			select {
			case <-time.After(20 * time.Millisecond):
				offers <- body
			case line := <-log:
				if strings.Contains(line, reason) {
					return
				}
			case <-deadline:
				t.Fatalf("the signer never logged %q", reason)
			}
		}
	}
	bad := r.badEdits(func(good *edit.Signed) {
		offers <- good.Bytes()
		<-verdicts
	})
	before := r.version()
	for _, c := range bad {
		offerUntil(c.body, c.reason)
	}
	if r.wantServed("a.lab.example.com.", 0); r.version() != before {
		t.Error("the zone has changed")
	}
}

func TestAnEditorCatchesAFakedVerdict(t *testing.T) {
	r := newEditorRig(t)
	r.runSigner(r.Root.APIURL(), nil)
	text := r.addEditor(alice)
	key := fuzztest.Must(edit.ParseKey(text))
	genuine := fuzztest.Must(r.post(adding(key, r.zone, "other.lab.example.com.", time.Minute).Bytes()))
	_, own, _ := ed25519.GenerateKey(nil)
	for name, lie := range map[string]func(http.ResponseWriter, *edit.Signed) []byte{
		"none":           func(http.ResponseWriter, *edit.Signed) []byte { return nil },
		"another edit's": func(http.ResponseWriter, *edit.Signed) []byte { return genuine },
		"made to fit": func(_ http.ResponseWriter, e *edit.Signed) []byte {
			return slices.Concat(genuine[:7], e.Hash[:], genuine[7+len(e.Hash):])
		},
		"its own key's": func(_ http.ResponseWriter, e *edit.Signed) []byte {
			return edit.Verdict{Edit: e.Hash, Changed: true}.Sign(keyspace.Certify(own, own, 99))
		},
		"a repeat": func(w http.ResponseWriter, _ *edit.Signed) []byte {
			w.WriteHeader(http.StatusConflict)
			return fuzztest.Must(json.Marshal(httpapi.ErrorBody{Error: httpapi.NewError(edit.ErrRepeated)}))
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := r.editor(text, r.liar(map[string]http.HandlerFunc{httpapi.EditsPath: func(w http.ResponseWriter, req *http.Request) {
				_, _ = w.Write(lie(w, fuzztest.Must(edit.Read(req.Body, nil))))
			}}))
			_, err := s.Set(t.Context(), record("a.lab.example.com A 192.0.2.7"))
			want(t, err, client.ErrUnverified)
			want(t, err, overlay.ErrUnknown)
		})
	}
	r.wantServed("a.lab.example.com.", 0)
}

func TestAnEditorFindsTheVerdictThatAProxyHides(t *testing.T) {
	r := newEditorRig(t)
	r.runSigner(r.Root.APIURL(), nil)
	key := r.addEditor(alice)
	for name, cause := range map[string]error{"lost": overlay.ErrUnknown, "denied": edit.ErrNoSigner} {
		s := r.editor(key, r.liar(map[string]http.HandlerFunc{httpapi.EditsPath: func(w http.ResponseWriter, req *http.Request) {
			_, _ = r.post(fuzztest.Must(io.ReadAll(req.Body)))
			refusal := httpapi.NewError(cause)
			w.WriteHeader(refusal.Status)
			_ = json.NewEncoder(w).Encode(httpapi.ErrorBody{Error: refusal})
		}}))
		before := r.version()
		result, err := s.Set(t.Context(), record(name+".lab.example.com A 192.0.2.7"))
		if want(t, err, nil); !result.Changed || result.Version != before+1 || r.version() != before+1 || result.Serial != serialOf(t, r.Root) {
			t.Errorf("from version %d to %d: %+v", before, r.version(), result)
		}
	}
}

// A client that rebinds takes "unavailable" to mean that nothing arrived, and believes the next proxy's refusal.
func TestAnEditWhoseRootIsLostHasAnUnknownOutcome(t *testing.T) {
	r := newEditorRig(t)
	judged := make(chan struct{}, 100)
	r.runSigner(r.liar(map[string]http.HandlerFunc{
		httpapi.VerdictPath: func(http.ResponseWriter, *http.Request) { judged <- struct{}{} },
	}), nil)
	signed := adding(fuzztest.Must(edit.ParseKey(r.addEditor(alice))), r.zone, "a.lab.example.com.", time.Minute)
	outcome := make(chan error, 1)
	go func() { outcome <- errorOf(r.post(signed.Bytes())) }()
	<-judged
	r.wantServed("a.lab.example.com.", 1)
	r.Root.Stop()
	want(t, <-outcome, overlay.ErrUnknown)
}
