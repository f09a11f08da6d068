package api

import (
	"io"
	"net/http"
	"slices"
	"time"

	"github.com/loko-dns/loko/internal/format/httpapi"
)

// Bodies are timed a step at a time. With one deadline for the whole, a caller
// could announce a gigabyte, stall, and hold its share of a limit for an hour.
const paceStep = httpapi.SlowestRate

func stepDeadline() time.Time { return time.Now().Add(httpapi.TransferTimeout(paceStep)) }

// A pacedBody is a request's body that fails if its sender stalls.
type pacedBody struct {
	body io.Reader
	conn *http.ResponseController
	due  int // bytes that must arrive before the deadline moves
}

func pace(w http.ResponseWriter, body io.Reader) *pacedBody {
	p := &pacedBody{body: body, conn: http.NewResponseController(w)}
	p.renew()
	return p
}

func (p *pacedBody) Read(b []byte) (int, error) {
	n, err := p.body.Read(b)
	p.due -= n
	if p.due <= 0 {
		p.renew()
	}
	return n, err
}

func (p *pacedBody) renew() {
	p.due = paceStep
	_ = p.conn.SetReadDeadline(stepDeadline())
}

// stop must follow the body, or the deadline's passing would cancel the request.
func (p *pacedBody) stop() { _ = p.conn.SetReadDeadline(time.Time{}) }

// writePaced sends an answer, unless the caller has gone or stops reading.
// The server lifts the deadline when the request ends.
func writePaced(w http.ResponseWriter, body []byte) {
	conn := http.NewResponseController(w)
	for step := range slices.Chunk(body, paceStep) {
		_ = conn.SetWriteDeadline(stepDeadline())
		if _, err := w.Write(step); err != nil {
			return
		}
	}
}
