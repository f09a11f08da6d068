package overlay

import (
	"fmt"
	"maps"
	"slices"
	"time"
)

// Bounds on an excerpt and its question. An excerpt travels in line with renewals.
const (
	maxExcerpt  = 32 << 10
	maxQuestion = 2 << 10
)

// An Excerpter lets a proxy answer from part of a state, without holding the object.
type Excerpter[S any] interface {
	// Cut returns the part of a state that a question needs. After an error the asker fetches it all.
	Cut(state S, question string) ([]byte, error)
	// Open verifies an excerpt, and returns the partial state in it. [Type.Describe] must give its version.
	Open(id ID, excerpt []byte) (S, error)
}

// excerpts asks the parent for parts of objects that are not held here, and cuts them for children.
//
// An excerpt is not saved, so no disk keeps a proxy that has shown one from going back.
// It is therefore cut only from a settled version, which no fresh read anywhere can miss.
type excerpts[S, U any] struct {
	*core[S, U]
	cache     *cache[S, U]
	causal    *causal[S, U]
	disk      *disk[S, U]
	interests *interests[S, U]
	leases    *leases[S, U]
	reads     *reads[S, U]
	requests  *requests[S, U]

	// queued wait for a parent, or for room in the window.
	queued []*inquiry
	// sent are owed by via, by tag. They fill the window even once their askers have gone.
	sent   map[uint64]*inquiry
	via    *session
	window window
}

// An inquiry is a client's or a child's request for an excerpt.
type inquiry struct {
	*request
	question string
	// need is that of a fresh or a linearizable read.
	need            need
	stamp           Stamp // the client's, to be handed back
	arrived, sentAt time.Duration
	// takesWhole says that the child would rather have a small state whole.
	takesWhole bool
}

// ReadExcerpt is [Node.Read] for a caller with one question about an object that may not be
// held here. The state in the reply may then be partial. A large object is fetched only once
// its excerpts have cost as many bytes as it has. It needs [Config.Excerpter].
//
// Cluster is read as Linearizable, and weaker levels as Fresh. The read counts as no demand.
func (n *Node[S, U]) ReadExcerpt(read Read, question string) {
	n.input()
	q := n.requests.open(read.Object, nil, read.Request, read.Timeout)
	if q == nil {
		return
	}
	n.causal.afterStamp(q, read.After, func(believed bool) {
		in := &inquiry{request: q, question: question, need: need{host: read.need().host}}
		if believed {
			in.stamp = read.After
		}
		n.excerpts.start(in)
	})
}

func (ex *excerpts[S, U]) onRequest(s *session, id ID, m *excerptRequest) {
	if q := ex.requests.open(id, s, m.tag, m.timeout); q != nil {
		ex.start(&inquiry{
			request: q, question: m.question, need: need{host: m.host, floor: m.floor}, takesWhole: m.takesWhole,
		})
	}
}

func (ex *excerpts[S, U]) start(in *inquiry) {
	in.arrived = ex.now
	if ex.mayAskParent(in) {
		ex.queued = append(ex.queued, in)
	} else {
		ex.readHere(in)
	}
}

func (ex *excerpts[S, U]) mayAskParent(in *inquiry) bool {
	oldParent := ex.hasParent() && ex.revision(ex.parent) < excerptRevision
	possible := ex.config.Excerpter != nil && len(in.question) <= maxQuestion && !oldParent
	return possible && ex.interests.cold(ex.replica(in.object))
}

// sendQueued fills the window. The latest go first, or under too much load all would be too late.
func (ex *excerpts[S, U]) sendQueued() {
	if ex.via != ex.parent {
		for _, tag := range slices.Sorted(maps.Keys(ex.sent)) {
			ex.queued = append(ex.queued, ex.sent[tag])
		}
		ex.sent, ex.via, ex.window = map[uint64]*inquiry{}, ex.parent, newWindow()
	}
	for len(ex.queued) > 0 && ex.hasParent() && ex.window.admits(len(ex.sent)) {
		last := len(ex.queued) - 1
		in := ex.queued[last]
		ex.queued = slices.Delete(ex.queued, last, last+1)
		switch {
		case in.done:
		case ex.mayAskParent(in):
			ex.ask(in)
		default:
			ex.readHere(in)
		}
	}
}

func (ex *excerpts[S, U]) ask(in *inquiry) {
	m := &excerptRequest{
		tag: ex.tag(), host: in.need.host, floor: max(in.need.floor, ex.cache.floorOf(in.object)),
		timeout: ex.requests.timeToAnswer(in.request), question: in.question,
	}
	m.takesWhole = !ex.replica(in.object).held() && !ex.isAsking(in.object) // so that it comes once
	in.sentAt = ex.now
	ex.sent[m.tag] = in
	ex.send(ex.parent, in.object, m)
}

func (ex *excerpts[S, U]) isAsking(id ID) bool {
	for _, in := range ex.sent {
		if in.object == id {
			return true
		}
	}
	return false
}

// tidy drops the queued inquiries whose askers have gone.
func (ex *excerpts[S, U]) tidy() {
	ex.queued = slices.DeleteFunc(ex.queued, func(in *inquiry) bool { return in.done })
}

// take returns the inquiry that a neighbour has answered, or nil.
func (ex *excerpts[S, U]) take(s *session, tag uint64) *inquiry {
	if s != ex.via {
		return nil
	}
	in := ex.sent[tag]
	delete(ex.sent, tag)
	return in
}

func (ex *excerpts[S, U]) onOutcome(s *session, m *outcome) {
	if in := ex.take(s, m.tag); in != nil {
		ex.requests.abandon(in.request)
	}
}

func (ex *excerpts[S, U]) onReply(s *session, m *excerptReply, d delta[S, U]) error {
	in := ex.take(s, m.tag)
	if in == nil {
		return nil
	}
	ex.window.acknowledge(len(m.excerpt), ex.now-in.sentAt-m.waited)
	if d.whole {
		return ex.takeWhole(in, d)
	}
	if m.declined && in.from != nil { // waiting here for the whole would hold a place in the child's window
		ex.answerChild(in, excerptReply{declined: true})
		return nil
	}
	r := ex.replica(in.object)
	if m.declined || !ex.interests.cold(r) {
		ex.readHere(in)
		return nil
	}
	state, err := ex.config.Excerpter.Open(r.id, m.excerpt)
	if err != nil {
		ex.queued = append(ex.queued, in)
		return fmt.Errorf("the parent sent a bad excerpt: %w", err)
	}
	ex.counters.Excerpts++
	number := ex.describe(state).Version.Number
	ex.interests.note(r, number, len(m.excerpt), m.size)
	// A restart must not find an evicted copy that is older than what was shown.
	ex.cache.retireFloor(r.id, number)
	ex.disk.afterRemoval(r.id, func() {
		if in.from == nil {
			ex.answerClient(in, state)
		} else {
			ex.answerChild(in, excerptReply{size: m.size, excerpt: m.excerpt})
		}
	})
	return nil
}

// takeWhole keeps a small state as it would a poll's reply, and answers from that copy.
func (ex *excerpts[S, U]) takeWhole(in *inquiry, d delta[S, U]) error {
	r := ex.replica(in.object)
	version := ex.endVersion(d)
	err := ex.cache.takeFirst(r, d, version.Number)
	if r.Version == version {
		r.asOf = max(r.asOf, in.sentAt)
	}
	ex.readHere(in)
	return err
}

// readHere answers from this proxy's copy, which it fetches if need be.
func (ex *excerpts[S, U]) readHere(in *inquiry) {
	switch {
	case in.done:
	case in.from == nil:
		ex.pause(in, &waiter{need: in.need, request: in.request, stamp: in.stamp})
	case in.need.host:
		// A fresh read between two waits for all pushes is linearizable. A poll to the host would not
		// do: cluster reads that share it rely on its answer being given, and the child may discard it.
		ex.causal.afterSettling(in.request, func() { ex.readForChild(in) })
	default:
		ex.readForChild(in)
	}
}

func (ex *excerpts[S, U]) readForChild(in *inquiry) {
	r := ex.replica(in.object)
	cut := func() { ex.cutOnceSettled(in, r) }
	ex.pause(in, &waiter{need: need{floor: in.need.floor}, request: in.request, then: cut})
}

func (ex *excerpts[S, U]) pause(in *inquiry, w *waiter) {
	ex.reads.pause(ex.replica(in.object), w, 0)
	if !in.need.host { // whatever has been current since it came will do
		w.arrived = in.arrived
	}
}

func (ex *excerpts[S, U]) cutOnceSettled(in *inquiry, r *replica[S, U]) {
	held := r.snapshot
	cut := func() { ex.answerChild(in, ex.cut(held, in.question)) }
	switch {
	case in.done:
	case r.dispute != nil: // a branch that may be lost is not passed on
		ex.requests.abandon(in.request)
	case in.takesWhole && r.held() && r.Size <= tripPrice:
		ex.reply(in, excerptReply{}, delta[S, U]{whole: true, state: r.state})
	case r.HostCommits: // a host's parent has an update before the host shows it, and no push settles that
		ex.answerChild(in, excerptReply{declined: true})
	case r.held() && r.installed >= ex.now-plusDrift(ex.leases.length()):
		ex.causal.afterSettling(in.request, cut)
	default:
		cut()
	}
}

func (ex *excerpts[S, U]) cut(held snapshot[S], question string) excerptReply {
	if ex.config.Excerpter != nil {
		if excerpt, err := ex.config.Excerpter.Cut(held.state, question); err == nil && len(excerpt) <= maxExcerpt {
			return excerptReply{size: uint64(held.Size), excerpt: excerpt}
		}
	}
	return excerptReply{declined: true}
}

func (ex *excerpts[S, U]) answerChild(in *inquiry, m excerptReply) { ex.reply(in, m, delta[S, U]{}) }

func (ex *excerpts[S, U]) reply(in *inquiry, m excerptReply, d delta[S, U]) {
	if ex.requests.retire(in.request) {
		m.tag, m.waited = in.tag, ex.now-in.arrived
		ex.sendDelta(in.from, in.object, &m, d)
	}
}

func (ex *excerpts[S, U]) answerClient(in *inquiry, state S) {
	reply := Reply[S]{State: state, Stamp: in.stamp}
	if in.need.host {
		reply.Stamp = ex.clock
	}
	ex.requests.finish(in.request, reply)
}
