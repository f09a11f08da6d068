package client_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/loko-dns/loko/loko/client"
)

func TestAuditProvesLagOnlyByTheHeads(t *testing.T) {
	for _, logged := range []bool{true, false} {
		ahead, behind := newRig(t), newRig(t)
		for i := range 3 {
			ahead.commit(ahead.record(fmt.Sprint("c.example.com. TXT ", i)))
		}
		if !logged {
			ahead.withholdHeads()
		}
		a := surely(ahead.client(client.Options{}).Audit(t.Context(), behind.url, ahead.url))
		if want := []client.Lag{{Proxy: behind.url, Keyspace: ahead.id, Version: 1, Newest: 4, Proven: logged}}; len(a.Forks) > 0 || !slices.Equal(a.Behind, want) {
			t.Errorf("got %+v, want %+v", a, want)
		}
	}
}
