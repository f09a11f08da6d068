package client_test

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"

	"github.com/loko-dns/loko/internal/format/lineage"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
)

func (r *rig) writeMany(count int, text string) {
	for i := range count {
		r.Write(r.t, r.owner, r.record(fmt.Sprintf("n.example.com. TXT %s%d", text, i)))
	}
}

// answerLineage has a handler of its own answer requests for heads.
func (r *rig) answerLineage(h http.HandlerFunc) {
	r.lie(func(w http.ResponseWriter, req *http.Request) {
		if strings.HasSuffix(req.URL.Path, "/lineage") {
			h(w, req)
		} else {
			r.honest.ServeHTTP(w, req)
		}
	})
}

func (r *rig) withholdHeads() {
	r.answerLineage(func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write(lineage.Chain{}.Append(nil)) })
}

func TestAPinOutlastsAGapThatNobodyCanBridge(t *testing.T) {
	for _, forked := range []bool{false, true} {
		r := newRig(t)
		var warnings []string
		options := client.Options{Pins: client.OpenPins(t.TempDir()), Warn: func(m string) { warnings = append(warnings, m) }}
		common := r.State(r.id)
		r.writeMany(1, "seen")
		r.lookup(r.client(options), keyspace.Level{}, nil)
		if forked {
			r.Store(common)
		}
		r.writeMany(6, "unseen")

		r.withholdHeads()
		r.lookup(r.client(options), keyspace.Level{}, nil)
		r.writeMany(1, "next")
		r.lookup(r.client(options), keyspace.Level{}, nil)
		if len(warnings) != 1 {
			t.Errorf("forked %t: the warnings are %q", forked, warnings)
		}

		r.lie(r.honest.ServeHTTP)
		_, err := r.client(options).Read(t.Context(), r.id, keyspace.Level{})
		fork, proven := errors.AsType[*client.ForkError](err)
		if proven != forked || !forked && err != nil || proven && (fork.Fork.Check() != nil || !errors.Is(err, client.ErrFork)) {
			t.Errorf("forked %t: once the heads are there: %v", forked, err)
		}
	}
}

func TestAPinStaysWhileTheHeadsCannotBeHad(t *testing.T) {
	r := newRig(t)
	c := r.client(client.Options{Warn: func(m string) { t.Error(m) }})
	common := r.State(r.id)
	r.writeMany(1, "seen")
	r.lookup(c, keyspace.Level{}, nil)
	r.Store(common)
	r.writeMany(6, "other")
	r.answerLineage(func(w http.ResponseWriter, _ *http.Request) { _, _ = w.Write([]byte("no heads")) })
	r.lookup(c, keyspace.Level{}, client.ErrUnverified)
	r.lie(r.honest.ServeHTTP)
	r.lookup(c, keyspace.Level{}, client.ErrFork)
}

func TestConcurrentReadsOfABusyKeyspaceWarnOfNothing(t *testing.T) {
	r := newRig(t)
	c := r.client(client.Options{Warn: func(m string) { t.Error(m) }})
	var readers sync.WaitGroup
	for range 8 {
		readers.Go(func() {
			for range 20 {
				if _, err := c.Read(t.Context(), r.id, keyspace.Level{}); err != nil {
					t.Error(err)
				}
			}
		})
	}
	r.writeMany(200, "busy")
	readers.Wait()
}
