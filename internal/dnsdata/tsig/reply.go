package tsig

import (
	"encoding/binary"
	"encoding/hex"
	"errors"
	"slices"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/message"
)

// Fudge is how many seconds two clocks may differ by (RFC 8945 §10).
const Fudge = 300

const arcountOffset = 10

// A Reply signs the messages that answer one signed request. It takes them in
// wire format, which miekg/dns cannot sign without packing them again.
type Reply struct {
	// Error is zero if the request's signature is good. Otherwise it is BADKEY,
	// BADSIG, BADTIME or BADTRUNC, and the one message to sign is a NOTAUTH.
	Error uint16

	key             Key // zero if the reply must go without a MAC
	request         *dns.TSIG
	name, algorithm []byte // in wire format
	previous        []byte // the MAC that the next one covers
	begun           bool
}

// Check verifies a signed request as RFC 8945 §5.2 says. An error calls for an
// unsigned FORMERR; every other failure is in the Reply.
func (r Keyring) Check(request []byte) (*Reply, error) {
	m, err := message.Parse(request)
	if err != nil {
		return nil, err
	}
	t := m.IsTsig()
	if t == nil || !wellFormed(m, t) {
		return nil, errMalformed
	}
	reply := &Reply{request: t, name: wireName(t.Hdr.Name), algorithm: wireName(t.Algorithm)}
	switch err := message.VerifyTSIG(request, r, "", false); {
	case errors.Is(err, dns.ErrSecret):
		reply.Error = dns.RcodeBadKey
		return reply, nil
	case errors.Is(err, dns.ErrSig):
		reply.Error = dns.RcodeBadSig
		return reply, nil
	case errors.Is(err, dns.ErrTime):
		reply.Error = dns.RcodeBadTime
	case errors.Is(err, errTruncated):
		reply.Error = dns.RcodeBadTrunc
	case err != nil:
		return nil, err
	}
	reply.key, _ = r.Find(t.Hdr.Name)
	reply.previous, _ = hex.DecodeString(t.MAC) // it has just been verified
	return reply, nil
}

// wellFormed reports whether t, which ends a message, is valid and its only TSIG.
func wellFormed(m *dns.Msg, t *dns.TSIG) bool {
	records := slices.Concat(m.Answer, m.Ns, m.Extra)
	first := slices.IndexFunc(records, func(rr dns.RR) bool { return rr.Header().Rrtype == dns.TypeTSIG })
	return first == len(records)-1 && t.Hdr.Class == dns.ClassANY && t.Hdr.Ttl == 0 && t.Algorithm != ""
}

// wireName packs a name that came out of a message, and so is valid.
func wireName(name string) []byte {
	wire := make([]byte, 255)
	n, _ := dns.PackDomainName(dns.CanonicalName(name), wire, 0, nil, false)
	return wire[:n]
}

// KeyName returns the name of the key that the request claimed.
func (r *Reply) KeyName() string { return dns.CanonicalName(r.request.Hdr.Name) }

// Size returns the most bytes that Sign adds.
func (r *Reply) Size() int {
	const fields = 10 + 16 + 6 // of any record, of a TSIG, and the time in a BADTIME
	size := len(r.name) + len(r.algorithm) + fields
	if r.key.newMAC != nil {
		size += r.key.newMAC().Size()
	}
	return size
}

// Sign appends a TSIG record to the next message of the reply (RFC 8945 §5.3).
func (r *Reply) Sign(message []byte) []byte {
	be := binary.BigEndian
	signed, other := time48(uint64(time.Now().Unix())), []byte(nil)
	fudge := uint16(Fudge)
	if r.Error == dns.RcodeBadTime { // with the client's time and fudge, so that it can verify this (§5.2.3)
		signed, other = time48(r.request.TimeSigned), signed
		fudge = r.request.Fudge
	}
	timers := be.AppendUint16(signed, fudge)
	outcome := appendCounted(be.AppendUint16(nil, r.Error), other)
	classAndTTL := []byte{0, dns.ClassANY, 0, 0, 0, 0}

	var mac []byte
	if r.key.newMAC != nil {
		variables := timers
		if !r.begun {
			variables = slices.Concat(r.name, classAndTTL, r.algorithm, timers, outcome)
		}
		header := be.AppendUint16(appendCounted(nil, r.previous), r.request.OrigId)
		mac = r.key.mac(slices.Concat(header, message[2:], variables))
		r.previous, r.begun = mac, true
	}
	originalID := be.AppendUint16(nil, r.request.OrigId)
	rdata := slices.Concat(r.algorithm, timers, appendCounted(nil, mac), originalID, outcome)
	be.PutUint16(message[arcountOffset:], be.Uint16(message[arcountOffset:])+1)
	message = be.AppendUint16(append(message, r.name...), dns.TypeTSIG)
	return appendCounted(append(message, classAndTTL...), rdata)
}

func time48(seconds uint64) []byte { return binary.BigEndian.AppendUint64(nil, seconds)[2:] }

func appendCounted(dst, data []byte) []byte {
	return append(binary.BigEndian.AppendUint16(dst, uint16(len(data))), data...)
}
