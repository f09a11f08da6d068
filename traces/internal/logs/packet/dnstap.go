package packet

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"net/netip"
	"time"

	dnstap "github.com/dnstap/golang-dnstap"
	framestream "github.com/farsightsec/golang-framestream"
	"google.golang.org/protobuf/proto"

	"github.com/loko-dns/loko/traces/internal/logs/record"
)

const (
	// minFrame is the size of the frame that stops a stream.
	minFrame = 12
	// maxFrame is the most bytes in a frame, which has room for two whole messages.
	maxFrame = 192 << 10
)

// controlEscape stands for the length of a frame that starts or stops a stream.
var controlEscape = []byte{0, 0, 0, 0}

// IsDnstap reports whether a file that starts with head is a stream of dnstap frames.
func IsDnstap(head []byte) bool {
	return bytes.HasPrefix(head, controlEscape) && bytes.Contains(head, dnstap.FSContentType)
}

type dnstapReader struct {
	in     *bufio.Reader
	frames dnstap.Reader // nil between streams
	frame  []byte
	number int64
}

// NewDnstap reads a dnstap file, or several that were joined.
func NewDnstap(in *bufio.Reader) record.Reader {
	return &dnstapReader{in: in, frame: make([]byte, maxFrame)}
}

func (d *dnstapReader) Read(r *record.Record) error {
	frame, err := d.readFrame()
	if err != nil && !errors.Is(err, framestream.ErrDataFrameTooLarge) {
		return err
	}
	d.number++
	*r = record.Record{Role: record.Foreign, Number: d.number, Text: "a frame that cannot be read"}
	var tap dnstap.Dnstap
	if proto.Unmarshal(frame, &tap) == nil && tap.Message != nil {
		readTapped(r, tap.Message)
	}
	return nil
}

// readFrame looks ahead of the library, which shares d.in, because that reports
// a stream that stopped and one that was cut alike.
func (d *dnstapReader) readFrame() ([]byte, error) {
	for {
		head, err := d.in.Peek(minFrame)
		if err != nil {
			if len(head) == 0 && d.frames == nil {
				return nil, err
			}
			return nil, cutShort(err)
		}
		if d.frames == nil {
			if d.frames, err = dnstap.NewReader(d.in, nil); err != nil {
				return nil, cutShort(err)
			}
			continue
		}
		control := bytes.HasPrefix(head, controlEscape)
		n, err := d.frames.ReadFrame(d.frame)
		if !control || !errors.Is(err, io.EOF) {
			return d.frame[:n], cutShort(err)
		}
		d.frames = nil
	}
}

// cutShort is for an error met where the file may not end.
func cutShort(err error) error {
	if errors.Is(err, io.EOF) {
		return io.ErrUnexpectedEOF
	}
	return err
}

func readTapped(r *record.Record, m *dnstap.Message) {
	switch m.GetType() {
	case dnstap.Message_AUTH_QUERY, dnstap.Message_CLIENT_QUERY:
		readMessage(r, record.Received, m.QueryMessage)
	case dnstap.Message_RESOLVER_QUERY, dnstap.Message_FORWARDER_QUERY,
		dnstap.Message_STUB_QUERY, dnstap.Message_TOOL_QUERY:
		readMessage(r, record.Sent, m.QueryMessage)
	case dnstap.Message_AUTH_RESPONSE, dnstap.Message_CLIENT_RESPONSE:
		readMessage(r, record.Response, m.ResponseMessage)
	default:
		r.Role, r.Text = record.Unrelated, "a message of type "+m.GetType().String()
	}
	if m.QueryTimeSec != nil {
		setTime(r, time.Unix(int64(m.GetQueryTimeSec()), int64(m.GetQueryTimeNsec())))
	} else if m.ResponseTimeSec != nil {
		setTime(r, time.Unix(int64(m.GetResponseTimeSec()), int64(m.GetResponseTimeNsec())))
	}
	r.Client = address(m.QueryAddress)
}

// setTime leaves out a time that nanoseconds since 1970 cannot hold.
func setTime(r *record.Record, t time.Time) {
	r.Time = t.UnixNano()
	r.Timed = r.Time >= 0 && time.Unix(0, r.Time).Equal(t)
}

func address(raw []byte) string {
	if addr, ok := netip.AddrFromSlice(raw); ok {
		return addr.Unmap().String()
	}
	return ""
}
