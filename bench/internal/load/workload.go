//go:build linux

// Package load is a DNS client that checks every reply and still costs less
// per query than the servers that it measures.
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
)

// A Workload is a cycle of questions, packed for sending.
type Workload struct {
	questions []synthetic.Question
	packets   []byte
	size      int // of each packet
}

// NewWorkload packs the questions. Their names must be of one length, because
// the kernel cuts each batch into datagrams of equal size.
func NewWorkload(questions []synthetic.Question) (*Workload, error) {
	if len(questions) == 0 {
		return nil, errors.New("a workload needs a question")
	}
	w := &Workload{questions: questions, size: newQuery(questions[0]).Len()}
	for _, q := range questions {
		packet, err := newQuery(q).Pack()
		if err != nil {
			return nil, fmt.Errorf("ask for %s: %w", q.Name, err)
		}
		if len(packet) != w.size {
			return nil, fmt.Errorf("%s and %s differ in length", q.Name, questions[0].Name)
		}
		w.packets = append(w.packets, packet...)
	}
	return w, nil
}

func (w *Workload) packet(i int) []byte { return w.packets[i*w.size:][:w.size] }

// answers checks a reply to question i without parsing it: the flags, the
// question, the number of answers and the address.
func (w *Workload) answers(reply []byte, i int) bool {
	question := w.packet(i)[headerSize : w.size-optSize]
	records, ok := bytes.CutPrefix(reply[headerSize:], question)
	if !ok {
		return false
	}
	flags, count := binary.BigEndian.Uint16(reply[2:])&flagsChecked, binary.BigEndian.Uint16(reply[6:])
	want := w.questions[i].Want
	if !want.IsValid() {
		return flags == flagsAnswered|dns.RcodeNameError && count == 0
	}
	a := want.As4()
	lengthAndData := [...]byte{0, byte(len(a)), a[0], a[1], a[2], a[3]}
	return flags == flagsAnswered && count == 1 && bytes.Contains(records, lengthAndData[:])
}
