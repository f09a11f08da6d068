package client_test

import (
	"bytes"
	"net/http"
	"testing"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
)

func TestClientCatchesAFracturedRead(t *testing.T) {
	r := newRig(t)
	ids := []keyspace.ID{r.id, r.Directory}
	_, states, err := keyspace.SignAll(keyspace.Draft{State: r.State(ids[0]), Key: r.owner}, keyspace.Draft{State: r.State(ids[1]), Key: r.operator})
	r.want(err, nil)
	read := func() error {
		_, err := r.client(client.Options{}).ReadAll(t.Context(), client.Selection{Keyspace: ids[0]}, client.Selection{Keyspace: ids[1]})
		return err
	}
	r.Store(states[0])
	r.want(read(), client.ErrUnverified)
	r.Store(states[1])
	r.want(read(), nil)

	for target, body := range map[string][]byte{
		httpapi.SnapshotPath(nil): nil, httpapi.SnapshotPath(ids): {0}, httpapi.SnapshotPath(ids[:1]): {0, 0}, httpapi.SnapshotPath([]keyspace.ID{r.id, r.id}): {0, 0},
	} {
		resp, err := http.Post(r.url+target, httpapi.BinaryType, bytes.NewReader(body))
		r.want(err, nil)
		if resp.Body.Close(); resp.StatusCode != http.StatusBadRequest {
			t.Errorf("%s with %v: status %d", target, body, resp.StatusCode)
		}
	}
}
