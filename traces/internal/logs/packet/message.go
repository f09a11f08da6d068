// Package packet reads the logs that hold DNS messages as they were sent:
// captures and dnstap.
package packet

import (
	"encoding/binary"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/traces/internal/logs/record"
)

// The layout of a message (RFC 1035 §4.1) and of its OPT record (RFC 6891 §6.1).
const (
	headerSize   = 12
	questionTail = 4  // type and class
	recordTail   = 10 // type, class, TTL and length
	responseBit  = 0x80
	dnssecOKBit  = 0x80
)

func isResponse(message []byte) bool { return message[2]&responseBit != 0 }

func hasOneQuestion(message []byte) bool { return binary.BigEndian.Uint16(message[4:]) == 1 }

// readMessage fills in r from a message that is expected in the given role. It
// needs only the question, so a message that the capture clipped still counts.
func readMessage(r *record.Record, role record.Role, message []byte) {
	r.Role, r.Text = record.Unrelated, "a message without a readable question"
	if len(message) < headerSize || binary.BigEndian.Uint16(message[4:]) == 0 {
		return
	}
	if isResponse(message) != (role == record.Response) {
		r.Text = "a message that goes the wrong way"
		return
	}
	if opcode := message[2] >> 3 & 0xf; opcode != dns.OpcodeQuery {
		r.Text = "an update, a notification or another operation that is no query"
		return
	}
	name, end, err := dns.UnpackDomainName(message, headerSize)
	if err != nil || end+questionTail > len(message) {
		return
	}
	r.Name = name
	r.Type = binary.BigEndian.Uint16(message[end:])
	r.Class = binary.BigEndian.Uint16(message[end+2:])
	r.Role, r.Text = role, descriptions[role]
	r.EDNS, r.DNSSEC = findOPT(message, end+questionTail)
}

var descriptions = [...]string{
	record.Received:  "a query",
	record.Sent:      "a query sent to another server",
	record.OtherPort: "a query to a port other than 53",
	record.Response:  "a response",
}

func findOPT(message []byte, offset int) (found, dnssecOK bool) {
	for offset < len(message) {
		_, end, err := dns.UnpackDomainName(message, offset)
		if err != nil || end+recordTail > len(message) {
			break
		}
		tail := message[end:]
		if binary.BigEndian.Uint16(tail) == dns.TypeOPT {
			return true, tail[6]&dnssecOKBit != 0
		}
		offset = end + recordTail + int(binary.BigEndian.Uint16(tail[8:]))
	}
	return false, false
}
