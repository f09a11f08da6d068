package presence

import (
	"context"
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"net"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster/roster"
	"github.com/loko-dns/loko/loko/internal/cluster/transport"
)

// Protocol is one or two calls. In the first, each side gives its notices of the two
// proxies. If their boards still differ, the second carries what each lacks.
const Protocol transport.Protocol = "loko-presence/1"

const (
	exchangeTimeout = 5 * time.Second
	// relayTimeout leaves a starting run the time to hear the outcome.
	relayTimeout = checkTimeout / 2
	// maxBatchBytes bounds the notices in a message. The rest go with later ones.
	maxBatchBytes = 512 << 10
)

// errEarlier is the answer of a release that takes no notices.
var errEarlier = errors.New("its release cannot be told of a new address: upgrade it")

// A message is a request or a reply.
type message struct {
	Run     runID    `json:"run"`
	Notices [][]byte `json:"notices,omitempty"`
	Digest  uint64   `json:"digest"`
	// Have lists the hashes of the sender's notices, and asks for all others.
	Have []uint64 `json:"have,omitempty"`
	// Check asks the receiver to call the sender's last address before it replies.
	Check bool `json:"check,omitempty"`
	// Port is the sender's overlay port, if it listens on every address of its machine.
	Port string `json:"port,omitempty"`
	// Record is the version of the receiver's record that the sender holds.
	Record uint64 `json:"record,omitempty"`
	// Source is the IP address that the receiver is calling from.
	Source string `json:"source,omitempty"`
}

// An Exchange trades notices with other proxies.
type Exchange struct {
	Board *Board
	// Dial connects to whoever is at a peer's address, or only to its key if it has one.
	// With an earlier release it agrees on some other protocol.
	Dial func(context.Context, roster.Peer) (*transport.Conn, error)
	// WildcardPort is the overlay's port, if it listens on every address of the machine.
	WildcardPort string

	// sources holds, by ID, the address that each member with such a listener last called from.
	sources sync.Map
}

// call trades notices with whoever is at a peer's address, and returns that proxy's key.
func (e *Exchange) call(ctx context.Context, to roster.Peer, check bool) (ed25519.PublicKey, error) {
	ctx, cancel := context.WithTimeout(ctx, exchangeTimeout)
	defer cancel()
	conn, err := e.Dial(ctx, to)
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	if conn.Protocol() != Protocol {
		return conn.Peer(), errEarlier
	}
	callee, isMember := e.Board.config.Roster.ByKey(conn.Peer())
	request := e.greeting(callee.ID)
	request.Check = check
	reply, err := e.send(ctx, conn, request)
	if err != nil || reply.Have == nil {
		return conn.Peer(), err
	}
	request = message{Run: request.Run, Have: e.hashes()}
	if isMember { // a stranger may have joined lately, and is good only for what members have signed
		request.Notices = e.lacking(reply.Have)
	}
	_, err = e.send(ctx, conn, request)
	return conn.Peer(), err
}

func (e *Exchange) send(ctx context.Context, conn *transport.Conn, request message) (reply message, err error) {
	text, _ := json.Marshal(request) // bytes and numbers always encode
	text, err = conn.Call(ctx, text)
	if err != nil {
		return reply, err
	}
	if err := json.Unmarshal(text, &reply); err != nil {
		return reply, err
	}
	if _, isMember := e.Board.config.Roster.ByKey(conn.Peer()); !isMember {
		reply.Record, reply.Source = 0, "" // nobody has signed these
	}
	e.take(reply)
	return reply, nil
}

func (e *Exchange) take(m message) {
	e.Board.update(func(r *run) {
		r.draft.Record = max(r.draft.Record, m.Record)
		if ip := net.ParseIP(m.Source); ip != nil && m.Run != r.draft.Run {
			r.draft.Source = ip.String()
		}
	})
	e.Board.hear(m.Notices)
}

// greeting returns this proxy's part of the first call with a member.
func (e *Exchange) greeting(other keyspace.ID) message {
	b := e.Board
	own := b.own()
	notices := view(b, func(t table) []notice { return slices.Concat([]notice{own}, b.run.others(t), t[other]) })
	return message{
		Run: own.Run, Notices: batch(notices), Digest: view(b, table.digest),
		Port: e.WildcardPort, Record: b.config.Roster.RecordVersion(other),
	}
}

func (e *Exchange) hashes() (hashes []uint64) {
	for _, n := range view(e.Board, table.all) {
		hashes = append(hashes, n.hash)
	}
	return hashes
}

// lacking returns the notices whose hashes are not among those given.
func (e *Exchange) lacking(have []uint64) [][]byte {
	slices.Sort(have)
	return batch(slices.DeleteFunc(view(e.Board, table.all), func(n notice) bool {
		_, found := slices.BinarySearch(have, n.hash)
		return found
	}))
}

func batch(notices []notice) (signed [][]byte) {
	size := 0
	for _, n := range notices {
		size += len(n.signed)
		if size > maxBatchBytes {
			break
		}
		signed = append(signed, n.signed)
	}
	return signed
}

// Answer serves [Protocol]. It reports no error, since a caller that is done just hangs up.
func (e *Exchange) Answer(ctx context.Context, conn *transport.Conn) error {
	ctx, cancel := context.WithTimeout(ctx, exchangeTimeout)
	defer cancel()
	caller, _ := e.Board.config.Roster.ByKey(conn.Peer())
	source, _, _ := net.SplitHostPort(conn.RemoteAddr().String())
	respond := func(text []byte) ([]byte, error) {
		var request message
		if err := json.Unmarshal(text, &request); err != nil {
			return nil, err
		}
		return json.Marshal(e.reply(ctx, caller, source, request))
	}
	if conn.Answer(ctx, respond) == nil {
		_ = conn.Answer(ctx, respond)
	}
	return nil
}

func (e *Exchange) reply(ctx context.Context, caller roster.Peer, source string, request message) message {
	e.take(request)
	if request.Have != nil {
		return message{Notices: e.lacking(request.Have)}
	}
	if request.Check {
		e.relay(ctx, caller, request.Run)
	}
	_, err := strconv.ParseUint(request.Port, 10, 16)
	if err == nil && e.Board.current(caller.ID).Run == request.Run {
		e.sources.Store(caller.ID, net.JoinHostPort(source, request.Port))
	}
	reply := e.greeting(caller.ID)
	reply.Source = source
	if reply.Digest != request.Digest {
		reply.Have = e.hashes()
	}
	return reply
}

// relay brings a new run's notice to where its proxy was, and any answer back.
// The two may have no other way to each other.
func (e *Exchange) relay(ctx context.Context, caller roster.Peer, id runID) {
	elsewhere := func(n notice) bool { return n.Run == id && n.Overlay != caller.Overlay }
	moved := view(e.Board, func(t table) bool { return slices.ContainsFunc(t[caller.ID], elsewhere) })
	if moved && caller.ID != e.Board.config.Self {
		ctx, cancel := context.WithTimeout(ctx, relayTimeout)
		defer cancel()
		_, _ = e.call(ctx, caller, false) // silence is the usual answer
	}
}

// callMember calls a member where it is thought to be. Failing that it tries the
// others that the member is known by, and tells the roster of one that works.
func (e *Exchange) callMember(ctx context.Context, member roster.Peer) error {
	current := e.Board.current(member.ID)
	addresses := []string{member.Overlay}
	if source, ok := e.sources.Load(member.ID); ok {
		addresses = append(addresses, source.(string), current.Overlay)
	}
	var err error
	for i, address := range addresses {
		if slices.Contains(addresses[:i], address) {
			continue
		}
		var key ed25519.PublicKey
		key, err = e.call(ctx, anyoneAt(address, member.Name), false)
		if !key.Equal(member.Key) {
			err = errors.Join(err, errors.New("the member does not answer at "+address))
			continue
		}
		if address != member.Overlay && e.Board.current(member.ID).Run == current.Run {
			current.Overlay = address
			e.Board.config.Roster.Relocate(member.ID, current.Addresses)
		}
		break
	}
	return err
}

// anyoneAt names no key, since proxies that have swapped addresses find each other so.
func anyoneAt(address, name string) roster.Peer {
	return roster.Peer{Member: keyspace.Member{Name: name, Overlay: address}}
}
