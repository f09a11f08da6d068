// Package cluster connects a proxy with the other members of its tree: [Peers]
// calls them, and a [Server] admits their connections and routes them by protocol.
//
// The packages below it, in the order in which they need each other, are transport,
// roster, identity and group, on which it rests, and then presence, uplink, role, enroll and placer.
package cluster

import (
	"context"
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"slices"
	"time"

	"github.com/loko-dns/loko/internal/plan/shape"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster/identity"
	"github.com/loko-dns/loko/loko/internal/cluster/roster"
	"github.com/loko-dns/loko/loko/internal/cluster/transport"
	"github.com/loko-dns/loko/loko/internal/replica"
	"github.com/loko-dns/loko/loko/internal/replica/engine"
)

const dialTimeout = 5 * time.Second

// The root group's log. Both versions carry Raft's own calls, and the second
// announces that a member can apply staged entries.
const (
	RaftProtocol      transport.Protocol = "loko-raft/2"
	FirstRaftProtocol transport.Protocol = "loko-raft/1"
)

// fallbacks are what to speak with a proxy of an earlier release.
var fallbacks = map[transport.Protocol][]transport.Protocol{
	engine.Protocol: {engine.ThirdProtocol, engine.SecondProtocol, engine.FirstProtocol},
	RaftProtocol:    {FirstRaftProtocol},
}

// A Dialer connects to other proxies, and checks their keys.
type Dialer struct {
	Endpoint *transport.Endpoint
	// LinkDelay gives a delay to add each way, by the peer's name.
	LinkDelay func(peerName string) time.Duration
}

// Dial connects to a peer.
func (d Dialer) Dial(ctx context.Context, to roster.Peer, protocol transport.Protocol) (*transport.Conn, error) {
	return d.dial(ctx, to, protocol, transport.DialOptions{Fallbacks: fallbacks[protocol], Verify: expect(to.Key)})
}

// DialAnyone is Dial for a peer whose key may be unknown. The caller must then judge who has answered.
func (d Dialer) DialAnyone(
	ctx context.Context, to roster.Peer, protocol, fallback transport.Protocol,
) (*transport.Conn, error) {
	options := transport.DialOptions{Fallbacks: []transport.Protocol{fallback}, Verify: expect(to.Key)}
	if to.Key == nil {
		options.Verify = func(ed25519.PublicKey) error { return nil }
	}
	return d.dial(ctx, to, protocol, options)
}

// dial looks a host name up anew each time.
func (d Dialer) dial(
	ctx context.Context, to roster.Peer, protocol transport.Protocol, options transport.DialOptions,
) (*transport.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	options.Delay = d.LinkDelay(to.Name)
	return d.Endpoint.Dial(ctx, to.Overlay, protocol, options)
}

func expect(want ed25519.PublicKey) func(ed25519.PublicKey) error {
	return func(key ed25519.PublicKey) error {
		if !key.Equal(want) {
			return errors.New("another proxy than the expected one answers there")
		}
		return nil
	}
}

// Call sends one request to a peer and returns its reply.
func (d Dialer) Call(ctx context.Context, to roster.Peer, protocol transport.Protocol, request []byte) ([]byte, error) {
	conn, err := d.Dial(ctx, to, protocol)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	return conn.Call(ctx, request)
}

// Peers reaches the members of the tree by their IDs.
type Peers struct {
	Dialer
	Identity  *identity.File
	Directory *replica.Directory
	Roster    *roster.Roster
}

// Locate returns where a member is. A proxy that has yet to fetch the members
// knows only its saved parent, and takes that for one unless the directory says not.
func (p *Peers) Locate(id keyspace.ID) (roster.Peer, error) {
	member, err := p.Roster.Find(id)
	if err == nil {
		return member, nil
	}
	if saved := p.Identity.Get().Parent; saved != nil && saved.ID == id {
		directory := p.Directory.State()
		if a, _, _ := directory.Admission(id); a.Kind == keyspace.KindProxy || directory.Version() == 0 {
			return p.Roster.Relocated(*saved), nil
		}
	}
	return member, err
}

// All returns every member that [Peers.Locate] finds.
func (p *Peers) All() []roster.Peer {
	members := p.Roster.All()
	saved := p.Identity.Get().Parent
	if saved == nil || slices.ContainsFunc(members, func(m roster.Peer) bool { return m.ID == saved.ID }) {
		return members
	}
	if parent, err := p.Locate(saved.ID); err == nil {
		members = append(members, parent)
	}
	return members
}

// DialMember connects to the member that [Peers.Locate] finds.
func (p *Peers) DialMember(ctx context.Context, id shape.ID, protocol transport.Protocol) (*transport.Conn, error) {
	member, err := p.Locate(keyspace.ID(id))
	if err != nil {
		return nil, err
	}
	return p.Dial(ctx, member, protocol)
}

// CallMember sends one request to a member on the roster, and returns its reply.
func (p *Peers) CallMember(
	ctx context.Context, id keyspace.ID, protocol transport.Protocol, request []byte,
) ([]byte, error) {
	member, err := p.Roster.Find(id)
	if err != nil {
		return nil, err
	}
	return p.Call(ctx, member, protocol, request)
}

// ProbeProtocol is two calls. The first is answered with a report, and the second
// with nothing, so that it times the network alone.
const ProbeProtocol transport.Protocol = "loko-probe/1"

// Probe returns a member's report of its place, and the round trip to it.
func (p *Peers) Probe(ctx context.Context, id shape.ID) (report shape.Report, rtt time.Duration, err error) {
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	conn, err := p.DialMember(ctx, id, ProbeProtocol)
	if err != nil {
		return report, 0, err
	}
	defer conn.Close()
	began := time.Now()
	reply, err := conn.Call(ctx, nil)
	if err != nil {
		return report, 0, err
	}
	answered := time.Now()
	if _, err := conn.Call(ctx, nil); err != nil {
		return report, 0, err
	}
	rtt = min(answered.Sub(began), time.Since(answered))
	err = json.Unmarshal(reply, &report)
	return report, rtt, err
}
