package signer_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"testing"

	"github.com/loko-dns/loko/internal/edit/grant"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/internal/testing/fuzztest"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer"
)

func (r *editorRig) editors() string {
	return fmt.Sprint(fuzztest.Must(r.Root.Signer.Editors().List(r.t.Context())))
}

// A wrong clock or a retired key gets the same refusal from an honest proxy.
func TestRemovingAnEditorReportsAZoneThatCannotBeRead(t *testing.T) {
	r := newEditorRig(t)
	r.Apply("example.org", zoneText(1))
	r.addEditor(signer.Editor{Name: "alice", Allow: []string{"www.example.com,www.example.org"}})
	refusing := r.liar(map[string]http.HandlerFunc{
		httpapi.KeyspacesPath + r.zone.String() + "/proof": func(w http.ResponseWriter, _ *http.Request) {
			refusal := httpapi.NewError(keyspace.ErrPrivate)
			w.WriteHeader(refusal.Status)
			_ = json.NewEncoder(w).Encode(httpapi.ErrorBody{Error: refusal})
		},
	})
	results, err := signer.New(r.Keys, r.dial(refusing)).Editors().Remove(t.Context(), "alice")
	want(t, err, keyspace.ErrPrivate)
	if wantMessage(t, err, "example.com."); len(results) != 1 || results[0].Name != "example.org." {
		t.Errorf("it was removed from %+v", results)
	}
	// To somebody without its key, the zone is just another owner's.
	want(t, errorOf(signer.New(nil, r.dial(refusing)).Editors().List(t.Context())), nil)
}

func TestAGrantThatIsRefusedReplacesNothing(t *testing.T) {
	r := newEditorRig(t)
	r.Apply("example.org", zoneText(1))
	r.addEditor(alice)
	before := r.editors()
	huge := signer.Editor{Name: "alice", Allow: slices.Repeat([]string{"www.example.org"}, grant.MaxEditorSize/10)}
	want(t, errorOf(r.Root.Signer.Editors().Set(t.Context(), huge)), keyspace.ErrTooLarge)
	if got := r.editors(); got != before {
		t.Errorf("the editors were %s, and are %s", before, got)
	}
}

// The holders of two zones' working keys cannot keep each other from choosing one name.
func TestSettingAGrantDoesNotChooseBetweenNamesakes(t *testing.T) {
	r := newEditorRig(t)
	r.Apply("example.org", zoneText(1))
	r.addEditor(alice)
	other := signer.Editor{Name: "alice", Allow: []string{"www.example.org"}}
	working, _, err := r.Root.Signer.Rotate(t.Context(), "example.org")
	want(t, err, nil)
	dir := t.TempDir()
	want(t, signer.Import(dir, working), nil)
	holder := signer.New(fuzztest.Must(signer.OpenKeys(dir)), r.dial(r.edge.APIURL()))
	_, _, err = holder.Editors().Add(t.Context(), other)
	want(t, err, nil)
	before := r.editors()
	wantMessage(t, errorOf(r.Root.Signer.Editors().Set(t.Context(), alice)), "different keys")
	if got := r.editors(); got != before {
		t.Errorf("the editors were %s, and are %s", before, got)
	}
}
