package relay

import (
	"bytes"
	"errors"
	"io"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/loko-dns/loko/internal/history"
	"github.com/loko-dns/loko/internal/testing/fuzztest"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster/transport"
	"github.com/loko-dns/loko/loko/internal/past"
	"github.com/loko-dns/loko/loko/internal/testing/pasttest"
)

// serving returns a history with values of a size, and a service that has it.
func serving(versions, size int) (*pasttest.History, *Service) {
	h := pasttest.New(1)
	for i := range versions {
		h.Put("key", slices.Repeat([]byte{byte(i)}, size))
	}
	return h, &Service{Pager: past.NewPager(h.Source)}
}

func wire(write func(io.Writer) error) []byte {
	var b bytes.Buffer
	_ = write(&b) // a buffer takes all
	return b.Bytes()
}

// ask returns the bytes that pass each way when a service is asked for the revisions that led to a state.
func ask(tb testing.TB, s *Service, state *keyspace.State) (asked, answered []byte) {
	asked = wire(request{kindRevisions, state.ID(), history.Query{From: history.At(state.Head())}}.send)
	reply, err := s.reply(tb.Context(), fuzztest.Must(receive(bytes.NewReader(asked), maxRequest)))
	return asked, wire(func(w io.Writer) error { return sendReply(w, reply, err) })
}

func versionsIn(answered []byte, from *keyspace.State) (versions []uint64) {
	batch, _ := receiveReply(bytes.NewReader(answered))
	for r := range readRevisions(batch, history.At(from.Head())) {
		versions = append(versions, r.Change.Head().Version)
	}
	return versions
}

func TestRevisionsComeInBatches(t *testing.T) {
	h, s := serving(6, batchSize/5) // a revision has the old value too
	for from, want := range map[int][]uint64{6: {6, 5, 4}, 3: {3, 2, 1}, 0: nil} {
		_, answered := ask(t, s, h.States[from])
		if got := versionsIn(answered, h.States[from]); !slices.Equal(got, want) {
			t.Errorf("from version %d came %v, want %v", from, got, want)
		}
	}
}

func TestRevisionsOfAnotherBranchAreNotTaken(t *testing.T) {
	h, s := serving(3, 1)
	other := h.Branch(2)
	other.Put("other", nil)
	_, answered := ask(t, s, h.Now())
	if got := versionsIn(answered, other.Now()); got != nil {
		t.Errorf("got versions %v", got)
	}
}

func TestARefusalIsShortText(t *testing.T) {
	refusal := errors.New("\x1b[2J" + strings.Repeat("long", 1000))
	_, err := receiveReply(bytes.NewReader(wire(func(w io.Writer) error { return sendReply(w, nil, refusal) })))
	if !errors.Is(err, errRefused) || len(err.Error()) > 1000 || !strings.Contains(err.Error(), `\x1b[2Jlong`) {
		t.Errorf("got %v", err)
	}
}

func TestMalformedMessagesAreRefused(t *testing.T) {
	h, s := serving(1, 1)
	asked, answered := ask(t, s, h.Now())
	for size := range answered {
		if _, err := receiveReply(bytes.NewReader(answered[:size])); err == nil {
			t.Fatalf("%d bytes of %d pass for a reply", size, len(answered))
		}
	}
	for _, length := range []string{"\x00\x00\x00\x00", "\x7f\xff\xff\xff"} {
		if _, err := receive(strings.NewReader(length), maxRequest); !errors.Is(err, transport.ErrMalformed) {
			t.Errorf("length %q gives %v", length, err)
		}
	}
	message := asked[4:]
	for _, bad := range [][]byte{message[:20], message[:40], append([]byte{kindRevisions + 1}, message[1:]...)} {
		if _, err := s.reply(t.Context(), bad); err == nil {
			t.Errorf("%x is answered", bad)
		}
	}
}

func FuzzMessages(f *testing.F) {
	h, s := serving(3, 1)
	asked, answered := ask(f, s, h.Now())
	f.Add(asked)
	f.Add(answered)
	f.Fuzz(func(t *testing.T, stream []byte) {
		batch, _ := receiveReply(bytes.NewReader(stream))
		version := h.Now().Version()
		for r := range readRevisions(batch, history.At(h.Now().Head())) {
			if r.Change.Head().History() != h.States[version].History() {
				t.Fatalf("another change passes for version %d", version)
			}
			version--
		}
		message, _ := receive(bytes.NewReader(stream), maxRequest)
		r, err := parseRequest(message)
		if err != nil {
			return
		}
		again, err := parseRequest(fuzztest.Must(receive(bytes.NewReader(wire(r.send)), maxRequest)))
		if err != nil || !reflect.DeepEqual(again, r) {
			t.Errorf("%+v comes back as %+v, %v", r, again, err)
		}
	})
}
