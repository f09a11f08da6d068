//go:build linux

// Package load has the benchmarks' DNS clients. They check every reply, and the
// one for queries still costs less than the servers that it measures.
package load

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/bench/internal/synthetic"
)

const (
	headerSize = 12
	optSize    = 11 // an OPT record without options

	// flagsChecked covers QR, the opcode, AA, TC and the rcode.
	flagsChecked  = 0xfe0f
	flagsAnswered = 0x8400 // QR and AA
	flagTruncated = 0x0200
)

// A Workload is a cycle of queries, packed for sending. It holds no pointer for
// each, so that the garbage collector takes no time from a run.
type Workload struct {
	queries []query
	packets []byte
	// captured says that of each reply only the flags are known.
	captured bool
}

// A query is a packet's place, and what its reply must hold.
type query struct {
	start, end, questionEnd uint32
	flags, answers          uint16
	address                 [4]byte
}

// NewWorkload packs the questions.
func NewWorkload(questions []synthetic.Question) (*Workload, error) {
	if len(questions) == 0 {
		return nil, errors.New("a workload needs a question")
	}
	w := new(Workload)
	for _, q := range questions {
		packet, err := newQuery(q).Pack()
		if err != nil {
			return nil, fmt.Errorf("ask for %s: %w", q.Name, err)
		}
		want := query{flags: flagsAnswered | dns.RcodeNameError}
		if q.Want.IsValid() {
			want = query{flags: flagsAnswered, answers: uint16(answerCount(q)), address: q.Want.As4()}
		}
		w.add(packet, len(packet)-optSize, want)
	}
	return w, nil
}

func (w *Workload) add(packet []byte, questionEnd int, q query) {
	q.start = uint32(len(w.packets))
	q.end, q.questionEnd = q.start+uint32(len(packet)), q.start+uint32(questionEnd)
	w.packets, w.queries = append(w.packets, packet...), append(w.queries, q)
}

// Len returns the number of queries in the cycle.
func (w *Workload) Len() int { return len(w.queries) }

func (w *Workload) packet(i int) []byte { return w.packets[w.queries[i].start:w.queries[i].end] }

func (w *Workload) check(reply []byte, i int) error {
	if w.answers(reply, &w.queries[i]) {
		return nil
	}
	var asked, got dns.Msg
	err := errors.Join(asked.Unpack(w.packet(i)), got.Unpack(reply))
	return errors.Join(fmt.Errorf("wrong answer, where flags %#04x were due, to\n%v\n%v", w.queries[i].flags, &asked, &got), err)
}

// answers checks a reply without parsing it: the flags, the question, the number
// of answers, the address, and that no extended error ends it.
func (w *Workload) answers(reply []byte, q *query) bool {
	records, ok := bytes.CutPrefix(reply[headerSize:], w.packets[q.start+headerSize:q.questionEnd])
	if !ok {
		return false
	}
	flags := binary.BigEndian.Uint16(reply[2:]) & flagsChecked
	if w.captured {
		// Servers differ in what they add to a reply, and so in when it overflows.
		return flags|flagTruncated == q.flags|flagTruncated
	}
	if flags != q.flags || binary.BigEndian.Uint16(reply[6:]) != q.answers || !endsInBareOPT(records) {
		return false
	}
	a := q.address
	lengthAndData := [...]byte{0, byte(len(a)), a[0], a[1], a[2], a[3]}
	return q.answers == 0 || bytes.Contains(records, lengthAndData[:])
}

func endsInBareOPT(records []byte) bool {
	return len(records) >= optSize && bytes.HasPrefix(records[len(records)-optSize:], []byte{0, 0, byte(dns.TypeOPT)})
}
