package transport

import (
	"bufio"
	"errors"
	"io"
	"net"
	"strconv"
	"strings"
	"testing"
	"time"
)

// impatient is a Silence that the tests below outlast several times over.
const impatient = 300 * time.Millisecond

func text(silence time.Duration) LinkOptions[string] {
	return LinkOptions[string]{
		Encode: func(w io.Writer, m string) error {
			_, err := io.WriteString(w, m)
			return err
		},
		Decode:  decodeText,
		Weigh:   func(m string) int { return len(m) },
		Silence: silence,
	}
}

func decodeText(r *bufio.Reader) (string, error) {
	var b strings.Builder
	_, err := r.WriteTo(&b)
	return b.String(), err
}

func links(t *testing.T, delay time.Duration, dialer, listener LinkOptions[string]) (a, b *Link[string]) {
	t.Helper()
	ca, cb := connect(t, delay)
	a, b = NewLink(ca, dialer), NewLink(cb, listener)
	t.Cleanup(func() { a.Close(); b.Close() })
	return a, b
}

func expect(t *testing.T, l *Link[string], want string) {
	t.Helper()
	if got, err := l.Receive(); err != nil || got != want {
		t.Fatalf("received %.20q (%d bytes), error %v; want %.20q (%d bytes)", got, len(got), err, want, len(want))
	}
}

func expectEnd(t *testing.T, l *Link[string], want error) {
	t.Helper()
	for range 2 {
		_, err := l.Receive()
		wantError(t, err, want)
	}
}

func TestACatchUpArrivesInOrderAndShutdownFlushesIt(t *testing.T) {
	for _, delay := range []time.Duration{0, 20 * time.Millisecond} {
		a, b := links(t, delay, text(0), text(0))
		b.Send("never read, which must not reset the connection")
		const count = 200_000
		for i := range count {
			a.Send(strconv.Itoa(i))
		}
		go a.Shutdown()
		for i := range count {
			expect(t, b, strconv.Itoa(i))
		}
		expectEnd(t, b, io.EOF)
	}
}

func TestMessagesAroundTheFrameSize(t *testing.T) {
	a, b := links(t, 0, text(0), text(0))
	for _, size := range []int{0, 1, bufferSize - 1, bufferSize, bufferSize + 1, 2 * bufferSize, 5 << 20} {
		m := strings.Repeat("1234567", size/7+1)[:size]
		b.Send(m)
		expect(t, a, m)
	}
}

// gated returns options that encode nothing until gate is closed.
func gated(gate <-chan struct{}, weight int) LinkOptions[string] {
	o := text(0)
	o.Weigh = func(string) int { return weight }
	o.Encode = func(w io.Writer, m string) error {
		<-gate
		return text(0).Encode(w, m)
	}
	return o
}

func TestMessagesHeavierThanTheQueuePass(t *testing.T) {
	gate := make(chan struct{})
	a, b := links(t, 0, gated(gate, 2*maxQueueWeight), text(0))
	for i := range 3 {
		a.Send(strconv.Itoa(i))
	}
	close(gate)
	for i := range 3 {
		expect(t, b, strconv.Itoa(i))
	}
}

func TestOverflowClosesTheLink(t *testing.T) {
	for weight, room := range map[int]int{0: maxQueueMessages, 1 << 20: maxQueueWeight >> 20} {
		gate := make(chan struct{})
		a, _ := links(t, 0, gated(gate, weight), text(0))
		for range room + 2 { // one may already be with the encoder
			a.Send("")
		}
		expectEnd(t, a, ErrOverflow)
		close(gate)
	}
}

func TestABusyReceiverIsNotDead(t *testing.T) {
	t.Parallel()
	a, b := links(t, 0, text(impatient), text(impatient))
	big := strings.Repeat("x", 16<<20) // more than the sockets hold
	a.Send(big)
	go func() {
		time.Sleep(3 * impatient)
		m, _ := b.Receive()
		b.Send(strconv.Itoa(len(m)))
	}()
	expect(t, a, strconv.Itoa(len(big)))
}

func TestASlowMessageIsNotSilence(t *testing.T) {
	t.Parallel()
	half := strings.Repeat("x", 3*bufferSize)
	slow := text(impatient)
	slow.Encode = func(w io.Writer, m string) error {
		_, err := io.WriteString(w, m)
		time.Sleep(3 * impatient)
		return errors.Join(err, text(0).Encode(w, m))
	}
	a, b := links(t, 0, slow, text(impatient))
	a.Send(half)
	expect(t, b, half+half)
}

func TestKeepAlivesSuitTheLessPatientEnd(t *testing.T) {
	t.Parallel()
	a, b := links(t, 0, text(impatient), text(time.Hour))
	go func() { _, _ = b.Receive() }()
	time.AfterFunc(3*impatient, func() { b.Send("still here") })
	expect(t, a, "still here")
}

func TestASilentPeerClosesTheLink(t *testing.T) {
	for _, delay := range []time.Duration{0, time.Millisecond} {
		c, _ := connect(t, delay)
		expectEnd(t, NewLink(c, text(20*time.Millisecond)), ErrSilent)
	}
}

func TestAFailedEncodeDeliversNoPartOfItsMessage(t *testing.T) {
	failure := errors.New("cannot encode")
	failing := text(0)
	failing.Encode = func(w io.Writer, m string) error { return errors.Join(text(0).Encode(w, m), failure) }
	a, b := links(t, 0, failing, text(0))
	a.Send(strings.Repeat("x", 4*bufferSize))
	expectEnd(t, a, failure)
	if m, err := b.Receive(); err == nil {
		t.Errorf("received %d bytes", len(m))
	}
}

func TestADecoderMustUseTheWholeMessage(t *testing.T) {
	line := text(0)
	line.Decode = func(r *bufio.Reader) (string, error) { return r.ReadString('\n') }
	for _, m := range []string{"too short", "too\nlong"} {
		a, b := links(t, 0, text(0), line)
		a.Send(m)
		expectEnd(t, b, ErrMalformed)
	}
}

func TestCloseInterruptsReceive(t *testing.T) {
	a, _ := links(t, 0, text(0), text(0))
	time.AfterFunc(time.Millisecond, a.Close)
	expectEnd(t, a, net.ErrClosed)
	a.Send("dropped")
	a.Shutdown()
}

func TestSideFramesPassAMessageThatIsBeingWritten(t *testing.T) {
	passed := make(chan string, 1)
	sender, receiver := text(0), text(0)
	sender.Side = func([]byte) error { return nil }
	sender.Encode = func(w io.Writer, m string) error {
		_, err := io.WriteString(w, m+<-passed)
		return err
	}
	receiver.Side = func(frame []byte) error {
		passed <- string(frame)
		return nil
	}
	a, b := links(t, 0, sender, receiver)
	a.Send("after the ")
	a.SendSide([]byte("frame"))
	expect(t, b, "after the frame")

	a, b = links(t, 0, sender, text(0))
	a.SendSide([]byte("unexpected"))
	expectEnd(t, b, ErrMalformed)
}
