package httpapi

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"golang.org/x/crypto/cryptobyte"

	"github.com/loko-dns/loko/keyspace"
)

// Paths by which a signer takes DNS messages from the proxies. Any proxy passes them on to the root.
const (
	// RelayOfferPath takes a [Session] and its [RelayOffer].
	RelayOfferPath = "/v1/signer/relay/offer"
	// RelayPollPath takes a [Session], and answers with a section for each [Relayed] that waits.
	RelayPollPath = "/v1/signer/relay/poll"
	// RelayReplyPath takes a [RelayedReply], and answers once there is room for the next.
	RelayReplyPath = "/v1/signer/relay/reply"
)

// Paths that only proxies call the root on.
const (
	// RelayKeysPath answers with the [RelayOffer] of all signers together.
	RelayKeysPath = "/v1/relay/keys"
	// RelaySendPath takes a [Relayed], and RelayMorePath its [RelayID]. Each answers with the next [RelayedReply].
	RelaySendPath = "/v1/relay/send"
	RelayMorePath = "/v1/relay/more"
	// RelayAbortPath takes the [RelayID] of a reply whose rest is not wanted.
	RelayAbortPath = "/v1/relay/abort"
)

// Limits of those routes.
const (
	MaxRelayKeys = 4096
	// MaxRelayWait is how long the root waits for a part of a reply to come, or to be taken.
	MaxRelayWait = time.Minute
	// A part ends once it has RelayPartSize bytes, so MaxRelayReplyBytes leaves room for two more messages.
	RelayPartSize      = 256 << 10
	MaxRelayReplyBytes = RelayPartSize + 129<<10
)

// A RelayKey stands for the name of a TSIG key.
type RelayKey [8]byte

// AnyRelay stands for no key. Every signer that relays offers it.
var AnyRelay RelayKey

// RelayKeyOf takes a canonical name.
func RelayKeyOf(name string) RelayKey {
	sum := sha256.Sum256([]byte(name))
	return RelayKey(sum[:])
}

// A RelayOffer lists the keys whose messages a signer takes. It is empty if the signer relays nothing.
type RelayOffer []RelayKey

// NewRelayOffer returns the offer of a signer that relays. The order of the names does not matter.
func NewRelayOffer(names []string) RelayOffer {
	offer := RelayOffer{AnyRelay}
	for _, name := range names {
		offer = append(offer, RelayKeyOf(name))
	}
	slices.SortFunc(offer, func(a, b RelayKey) int { return bytes.Compare(a[:], b[:]) })
	return offer
}

// Append appends what [ParseRelayOffer] reads.
func (o RelayOffer) Append(b []byte) []byte {
	for _, key := range o {
		b = append(b, key[:]...)
	}
	return b
}

// ParseRelayOffer reads an offer.
func ParseRelayOffer(body []byte) (offer RelayOffer, _ error) {
	if len(body)%len(RelayKey{}) != 0 {
		return nil, errShortRequest
	}
	for key := range slices.Chunk(body, len(RelayKey{})) {
		offer = append(offer, RelayKey(key))
	}
	return offer, nil
}

// A RelayID is random, and so known only to those whom a message passes through.
type RelayID [16]byte

// A Relayed is a DNS message on its way from a proxy's port to a signer.
// All but Wire is that proxy's word.
type Relayed struct {
	ID   RelayID // which the root chooses
	Key  RelayKey
	From netip.AddrPort
	// UDP limits the size of the reply, and Series lets it be several messages.
	UDP, Series bool
	Wire        []byte
}

const (
	relayedUDP = 1 << iota
	relayedSeries
)

// Marshal returns what [ParseRelayed] reads.
func (m Relayed) Marshal() []byte {
	var flags byte
	if m.UDP {
		flags |= relayedUDP
	}
	if m.Series {
		flags |= relayedSeries
	}
	from, _ := m.From.MarshalBinary() // it never fails
	return append(AppendSection(slices.Concat(m.ID[:], m.Key[:], []byte{flags}), from), m.Wire...)
}

// ParseRelayed reads a message, which shares the memory of body.
func ParseRelayed(body []byte) (m Relayed, _ error) {
	var flags byte
	s := cryptobyte.String(body)
	if !s.CopyBytes(m.ID[:]) || !s.CopyBytes(m.Key[:]) || !s.ReadUint8(&flags) {
		return Relayed{}, errShortRequest
	}
	from, wire, ok := CutSection(s)
	if !ok || m.From.UnmarshalBinary(from) != nil {
		return Relayed{}, fmt.Errorf("%w: the relayed message has no sender", keyspace.ErrMalformed)
	}
	m.UDP = flags&relayedUDP != 0
	m.Series = flags&relayedSeries != 0
	m.Wire = wire
	return m, nil
}

// A RelayedReply is a part of the reply to a [Relayed]. Only a transfer has several.
type RelayedReply struct {
	ID       RelayID
	More     bool
	Messages [][]byte // at least one
}

// Marshal returns what [ParseRelayedReply] reads.
func (r RelayedReply) Marshal() []byte {
	b := slices.Concat(r.ID[:], []byte{0})
	if r.More {
		b[len(r.ID)] = 1
	}
	for _, message := range r.Messages {
		b = AppendSection(b, message)
	}
	return b
}

// ParseRelayedReply reads a part, which shares the memory of body.
func ParseRelayedReply(body []byte) (r RelayedReply, _ error) {
	const dnsHeaderSize = 12
	var more byte
	s := cryptobyte.String(body)
	if !s.CopyBytes(r.ID[:]) || !s.ReadUint8(&more) || s.Empty() {
		return RelayedReply{}, errShortRequest
	}
	r.More = more != 0
	for rest := []byte(s); len(rest) > 0; {
		message, after, ok := CutSection(rest)
		if !ok || len(message) < dnsHeaderSize {
			return RelayedReply{}, errShortRequest
		}
		r.Messages = append(r.Messages, message)
		rest = after
	}
	return r, nil
}
