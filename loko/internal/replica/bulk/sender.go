package bulk

import (
	"bufio"
	"context"
	"io"
	"sync"
)

// A Parcel is something to transfer.
type Parcel struct {
	Name    Name
	Request Request
	Content io.WriterTo
	// Size is about what Content writes, and is only reported.
	Size int64
}

// A sender runs the transfers that this end has begun.
type sender struct {
	Config
	link   context.Context
	window *window

	mu       sync.Mutex
	last     uint64
	outgoing map[uint64]*outgoing
	// sending has a channel for each name whose bytes are being sent, which is closed afterwards.
	sending map[Name]chan struct{}
}

// An outgoing transfer hears its receiver through these.
type outgoing struct {
	id       uint64
	accepted chan int64
	reports  chan Progress
	done     chan struct{}
}

func newSender(link context.Context, c Config) *sender {
	return &sender{
		Config: c, link: link, window: newWindow(),
		outgoing: map[uint64]*outgoing{}, sending: map[Name]chan struct{}{},
	}
}

func (s *sender) send(ctx context.Context, p Parcel, report func(Progress)) (err error) {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer context.AfterFunc(s.link, func() { cancel(context.Cause(s.link)) })()

	release, err := s.claim(ctx, p.Name)
	if err != nil {
		return err
	}
	defer release()
	t := s.open()
	defer func() { s.close(t, err) }()
	s.Send(appendFixed(newFrame(kindOffer, t.id), offer{p.Name, p.Request}))
	if err := s.sendContent(ctx, t, p, report); err != nil {
		return err
	}
	for {
		select {
		case progress := <-t.reports:
			release() // the receiver has it now
			report(progress)
		case <-t.done:
			return nil
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

// claim waits for any other transfer of a name, which may leave nothing to send.
func (s *sender) claim(ctx context.Context, name Name) (release func(), _ error) {
	mine := make(chan struct{})
	for {
		s.mu.Lock()
		other, taken := s.sending[name]
		if !taken {
			s.sending[name] = mine
		}
		s.mu.Unlock()
		if !taken {
			break
		}
		select {
		case <-other:
		case <-ctx.Done():
			return nil, context.Cause(ctx)
		}
	}
	return sync.OnceFunc(func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.sending, name)
		close(mine)
	}), nil
}

func (s *sender) open() *outgoing {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.last++
	t := &outgoing{s.last, make(chan int64, 1), make(chan Progress, 1), make(chan struct{}, 1)}
	s.outgoing[t.id] = t
	return t
}

func (s *sender) close(t *outgoing, err error) {
	if err != nil {
		s.Send(newFrame(kindCancel, t.id))
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.outgoing, t.id)
}

// sendContent sends what the receiver lacks.
func (s *sender) sendContent(ctx context.Context, t *outgoing, p Parcel, report func(Progress)) error {
	var offset int64
	select {
	case offset = <-t.accepted:
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	if offset == haveAll {
		return nil
	}
	emit := func(chunk []byte) { s.Send(append(newFrame(kindChunk, t.id), chunk...)) }
	w := bufio.NewWriterSize(&resumingWriter{skip: offset, send: func(data []byte, position int64) (int, error) {
		report(Progress{To: s.Peer, Done: min(position, p.Size), Total: p.Size})
		return s.window.send(ctx, data, emit)
	}}, maxChunk)
	if _, err := p.Content.WriteTo(w); err != nil {
		return err
	}
	if err := w.Flush(); err != nil {
		return err
	}
	s.Send(newFrame(kindEnd, t.id))
	return nil
}

// A resumingWriter drops the first bytes that it is given, and sends the rest a piece at a time.
type resumingWriter struct {
	skip, position int64
	send           func(data []byte, position int64) (sent int, _ error)
}

func (w *resumingWriter) Write(data []byte) (written int, err error) {
	written = int(min(max(w.skip-w.position, 0), int64(len(data))))
	for err == nil && written < len(data) {
		var n int
		n, err = w.send(data[written:], w.position+int64(written))
		written += n
	}
	w.position += int64(written)
	return written, err
}

// onAnswer ignores one that has crossed a cancellation.
func (s *sender) onAnswer(h header, body []byte) error {
	s.mu.Lock()
	t := s.outgoing[h.Transfer]
	s.mu.Unlock()
	switch {
	case t == nil:
		return nil
	case h.Kind == kindAccept:
		return deliver(t.accepted, body)
	case h.Kind == kindReport:
		return deliver(t.reports, body)
	}
	offerTo(t.done, struct{}{})
	return nil
}

func deliver[T fixedSize](to chan T, body []byte) error {
	value, _, err := parseFixed[T](body)
	if err == nil {
		offerTo(to, value)
	}
	return err
}

// offerTo drops a value if the last has not been taken.
func offerTo[T any](c chan T, value T) {
	select {
	case c <- value:
	default:
	}
}
