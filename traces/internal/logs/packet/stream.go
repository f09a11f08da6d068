package packet

import (
	"encoding/binary"
	"slices"
	"time"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"
	"github.com/gopacket/gopacket/tcpassembly"
)

const (
	lengthSize = 2 // precedes each message (RFC 1035 §4.2.2)

	// maxStreams is the most connections that are followed at once.
	maxStreams = 16384
	// Segments that are out of order wait in pages of about 2 KiB.
	maxPages, maxPagesPerStream = 8192, 32
	// maxKept is how much of each message is read: a question and more.
	maxKept = 1024
	// gapTimeout is how long, in the capture's time, a lost segment is waited for.
	gapTimeout = 2 * time.Second
	// maxIdle is how long a silent connection is remembered.
	maxIdle = 2 * time.Minute
)

// streams cuts what clients send over TCP into messages.
type streams struct {
	assembler *tcpassembly.Assembler
	deliver   func(client gopacket.Endpoint, at time.Time, message []byte)
	open      int
	swept     time.Time
}

func (s *streams) add(network gopacket.Flow, tcp *layers.TCP, at time.Time) {
	if s.assembler == nil {
		s.assembler = tcpassembly.NewAssembler(tcpassembly.NewStreamPool(s))
		s.assembler.MaxBufferedPagesTotal = maxPages
		s.assembler.MaxBufferedPagesPerConnection = maxPagesPerStream
	}
	if s.open >= maxStreams {
		s.flush()
	}
	if at.Sub(s.swept) > gapTimeout {
		s.assembler.FlushWithOptions(tcpassembly.FlushOptions{T: at.Add(-gapTimeout)})
		s.assembler.FlushOlderThan(at.Add(-maxIdle))
		s.swept = at
	}
	s.assembler.AssembleWithTimestamp(network, tcp, at)
}

// flush delivers what waits behind lost segments, and forgets every connection.
func (s *streams) flush() {
	if s.assembler != nil {
		s.assembler.FlushAll()
	}
}

// New implements tcpassembly.StreamFactory.
func (s *streams) New(network, _ gopacket.Flow) tcpassembly.Stream {
	s.open++
	return &stream{streams: s, client: network.Src()}
}

type stream struct {
	streams *streams
	client  gopacket.Endpoint
	pending []byte // the start of a message, with its length
	discard int    // bytes still to come of a message that was delivered
}

func (s *stream) Reassembled(pieces []tcpassembly.Reassembly) {
	for _, piece := range pieces {
		if piece.Skip != 0 {
			// After a gap, the best guess is that a segment starts a message.
			s.pending, s.discard = nil, 0
		}
		s.take(piece.Bytes, piece.Seen)
	}
}

func (s *stream) ReassemblyComplete() { s.streams.open-- }

func (s *stream) take(data []byte, at time.Time) {
	data = slices.Concat(s.pending, data)
	for {
		n := min(s.discard, len(data))
		data, s.discard = data[n:], s.discard-n
		if len(data) < lengthSize+headerSize {
			break
		}
		size, message := int(binary.BigEndian.Uint16(data)), data[lengthSize:]
		if size < headerSize || isResponse(message) || binary.BigEndian.Uint16(message[4:]) > 1 {
			// This is no query's header: try again at the next segment.
			s.streams.deliver(s.client, at, nil)
			data = nil
			break
		}
		kept := min(size, maxKept)
		if len(message) < kept {
			break
		}
		s.streams.deliver(s.client, at, message[:kept])
		s.discard = lengthSize + size
	}
	s.pending = append([]byte(nil), data...)
}
