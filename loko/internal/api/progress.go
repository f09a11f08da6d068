package api

import (
	"fmt"
	"io"
	"net/http"
	"slices"
	"sync"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
)

// A progressHandler tells writers how far their large changes have come.
type progressHandler struct {
	copies Copies

	mu   sync.Mutex
	open []*submission // no more than there are requests
}

// A submission is the progress of one request.
type submission struct {
	mu       sync.Mutex
	first    keyspace.Hash // zero until a head has been read
	progress httpapi.Progress
}

// begin lists a request with a body of the given size, until end is called.
func (h *progressHandler) begin(size int64) (_ *submission, end func()) {
	s := &submission{progress: httpapi.Progress{Step: httpapi.StepUpload, Total: max(size, 0)}}
	if size >= 0 && size < httpapi.LargeChange {
		return s, func() {}
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	h.open = append(h.open, s)
	return s, func() {
		h.mu.Lock()
		defer h.mu.Unlock()
		h.open = slices.DeleteFunc(h.open, func(other *submission) bool { return other == s })
	}
}

func (s *submission) name(head keyspace.Head) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.first == (keyspace.Hash{}) {
		s.first = head.History()
	}
}

func (s *submission) set(p httpapi.Progress) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.progress = p
}

// counting returns a body whose bytes count as uploaded.
func (s *submission) counting(body io.Reader) io.Reader { return io.TeeReader(body, uploadCounter{s}) }

type uploadCounter struct{ *submission }

func (c uploadCounter) Write(p []byte) (int, error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.progress.Done += int64(len(p))
	return len(p), nil
}

func (h *progressHandler) progress(w http.ResponseWriter, r *http.Request) error {
	var history keyspace.Hash
	if err := history.UnmarshalText([]byte(r.PathValue("history"))); err != nil {
		return badRequest(err)
	}
	p, ok := h.find(history)
	if !ok {
		return fmt.Errorf("%w: that is no large change that this proxy is taking now", httpapi.ErrNotFound)
	}
	if p.Step == httpapi.StepProxy {
		member, _ := h.copies.Held(p.Proxy).Member() // or else it has no name yet
		p.Name = member.Name
	}
	writeJSON(w, http.StatusOK, p)
	return nil
}

// find prefers the latest request, since an earlier one may have lost its writer.
func (h *progressHandler) find(history keyspace.Hash) (httpapi.Progress, bool) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, s := range slices.Backward(h.open) {
		s.mu.Lock()
		first, progress := s.first, s.progress
		s.mu.Unlock()
		if first == history && first != (keyspace.Hash{}) {
			return progress, true
		}
	}
	return httpapi.Progress{}, false
}
