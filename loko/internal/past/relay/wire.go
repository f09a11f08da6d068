package relay

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"math"

	"github.com/loko-dns/loko/internal/history"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster/transport"
	"github.com/loko-dns/loko/overlay"
)

// Protocol is one request and its reply, each after its length in four bytes. A request has
// its kind, a keyspace and a query. A reply has a byte that is 1 if the rest is an error's text.
const Protocol transport.Protocol = "loko-history/1"

// The kinds of request.
const (
	kindPage = iota
	kindPrivilegedPage
	kindRevisions
)

const (
	maxRequest = 1 + len(keyspace.ID{}) + history.MaxQuerySize
	maxReply   = math.MaxInt32
)

var errRefused = fmt.Errorf("%w: the root gave no history", overlay.ErrUnavailable)

type request struct {
	kind  byte
	id    keyspace.ID
	query history.Query
}

func (r request) send(w io.Writer) error { return send(w, []byte{r.kind}, r.id[:], r.query.Bytes()) }

func parseRequest(message []byte) (r request, err error) {
	if len(message) <= len(r.id) || message[0] > kindRevisions {
		return request{}, fmt.Errorf("%w: not a request for history", transport.ErrMalformed)
	}
	r.kind = message[0]
	r.id = keyspace.ID(message[1:])
	r.query, err = history.ParseQuery(message[1+len(r.id):])
	return r, err
}

func sendReply(w io.Writer, reply []byte, refusal error) error {
	if refusal != nil {
		return send(w, []byte{1}, []byte(refusal.Error()))
	}
	return send(w, []byte{0}, reply)
}

func receiveReply(r io.Reader) ([]byte, error) {
	reply, err := receive(r, maxReply)
	switch {
	case err != nil:
		return nil, err
	case reply[0] != 0:
		return nil, fmt.Errorf("%w: %.512q", errRefused, reply[1:])
	}
	return reply[1:], nil
}

func send(w io.Writer, parts ...[]byte) error {
	size := 0
	for _, part := range parts {
		size += len(part)
	}
	_, err := w.Write(binary.BigEndian.AppendUint32(nil, uint32(size)))
	for i := 0; err == nil && i < len(parts); i++ {
		_, err = w.Write(parts[i])
	}
	return err
}

// receive allocates for what arrives, not for what is announced.
func receive(r io.Reader, limit int) ([]byte, error) {
	var size uint32
	if err := binary.Read(r, binary.BigEndian, &size); err != nil {
		return nil, err
	}
	if size == 0 || int64(size) > int64(limit) {
		return nil, fmt.Errorf("%w: a message about history has %d bytes", transport.ErrMalformed, size)
	}
	var message bytes.Buffer
	_, err := io.CopyN(&message, r, int64(size))
	return message.Bytes(), err
}
