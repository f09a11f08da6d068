package proxy

import (
	"context"
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"time"

	"github.com/loko-dns/loko/internal/plan/shape"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster/transport"
	"github.com/loko-dns/loko/loko/internal/replica/engine"
)

const (
	joinProtocol transport.Protocol = "loko-join/1"

	dialTimeout = 5 * time.Second
	// childSilence only frees a dead child's socket: its lease ends sooner.
	childSilence = 30 * time.Second
)

var protocols = []transport.Protocol{
	engine.Protocol, engine.SecondProtocol, engine.FirstProtocol,
	joinProtocol, raftProtocol, groupProtocol, probeProtocol, blocksProtocol, inventoryProtocol, accountProtocol,
}

// fallbacks are what to speak with a proxy of an earlier release.
var fallbacks = map[transport.Protocol][]transport.Protocol{engine.Protocol: {engine.SecondProtocol, engine.FirstProtocol}}

func (p *Proxy) dial(ctx context.Context, to peer, protocol transport.Protocol) (*transport.Conn, error) {
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	return p.endpoint.Dial(ctx, to.Overlay, protocol, transport.DialOptions{
		Delay: p.config.LinkDelay(to.Name), Fallbacks: fallbacks[protocol],
		Verify: func(key ed25519.PublicKey) error {
			if !key.Equal(to.Key) {
				return errors.New("another proxy than the expected one answers there")
			}
			return nil
		},
	})
}

// locate returns where a member is. A proxy that has yet to fetch the members
// knows only its saved parent, and takes that for one unless the directory says not.
func (p *Proxy) locate(id keyspace.ID) (peer, error) {
	member, err := p.memberByID(id)
	if saved := p.identity.get().Parent; err != nil && saved != nil && saved.ID == id {
		directory := p.catalog.directory()
		if a, _, _ := directory.Admission(id); a.Kind == keyspace.KindProxy || directory.Version() == 0 {
			return *saved, nil
		}
	}
	return member, err
}

func (p *Proxy) dialMember(ctx context.Context, id shape.ID, protocol transport.Protocol) (*transport.Conn, error) {
	member, err := p.locate(keyspace.ID(id))
	if err != nil {
		return nil, err
	}
	return p.dial(ctx, member, protocol)
}

// call sends one request to a peer and returns its reply.
func (p *Proxy) call(ctx context.Context, to peer, protocol transport.Protocol, request []byte) ([]byte, error) {
	conn, err := p.dial(ctx, to, protocol)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	return conn.Call(ctx, request)
}

// authorize lets anyone try to join, and only members do anything else.
func (p *Proxy) authorize(protocol transport.Protocol, key ed25519.PublicKey) error {
	if p.engine.Load() == nil {
		return errors.New("the proxy is still starting")
	}
	if _, ok := p.catalog.roster.byKey(key); !ok && protocol != joinProtocol {
		return p.stranger(key)
	}
	if p.damage.store != nil && protocol != accountProtocol { // its copies may be older than the caller's
		return errors.New("the root's data is damaged: see `loko status` there")
	}
	return nil
}

func (p *Proxy) accept(conn *transport.Conn) {
	defer conn.Close()
	var err error
	switch conn.Protocol() {
	case joinProtocol:
		err = conn.Answer(p.life, func(request []byte) ([]byte, error) { return p.welcome(conn.Peer(), request) })
	case groupProtocol:
		err = conn.Answer(p.life, func([]byte) ([]byte, error) { return json.Marshal(p.groupReport()) })
	case blocksProtocol:
		err = conn.Answer(p.life, p.answerBlocks)
	case inventoryProtocol:
		err = conn.Answer(p.life, func([]byte) ([]byte, error) { return p.inventory(), nil })
	case accountProtocol:
		p.answerQuestion(conn)
	case probeProtocol:
		p.answerProbe(conn)
	case raftProtocol:
		p.serveRaft(conn)
	case engine.Protocol, engine.SecondProtocol, engine.FirstProtocol:
		err = p.adopt(conn)
	}
	if err != nil && p.life.Err() == nil {
		p.log.Warn("a connection from another proxy failed", "from", conn.RemoteAddr(), "error", err)
	}
}

// adopt serves a child until its link ends.
func (p *Proxy) adopt(conn *transport.Conn) error {
	child, ok := p.catalog.roster.byKey(conn.Peer())
	if !ok {
		return nil
	}
	if me := p.identity.get(); me.Root && me.LongestLease < p.config.Lease {
		if err := p.identity.update(func(i *identity) { i.LongestLease = p.config.Lease }); err != nil {
			return err
		}
	}
	link := p.engine.Load().Adopt(conn, child.ID, childSilence)
	p.log.Info("a child has attached", "child", child.Name)
	<-link.Done()
	p.log.Info("a child has gone", "child", child.Name)
	return link.Err()
}

// disown cuts off a proxy that the operator has removed.
func (p *Proxy) disown(id keyspace.ID) {
	if e := p.engine.Load(); e != nil {
		go e.Disown(id) // this is the engine's own goroutine
	}
}
