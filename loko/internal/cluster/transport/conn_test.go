package transport

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"strings"
	"testing"
	"time"
)

const testProtocol Protocol = "loko-test/1"

var (
	dialerKey   = ed25519.NewKeyFromSeed(bytes.Repeat([]byte{1}, ed25519.SeedSize))
	listenerKey = ed25519.NewKeyFromSeed(bytes.Repeat([]byte{2}, ed25519.SeedSize))
)

func anyKey(ed25519.PublicKey) error           { return nil }
func anyone(Protocol, ed25519.PublicKey) error { return nil }

func listen(t *testing.T, authorize func(Protocol, ed25519.PublicKey) error) (*Listener, <-chan *Conn) {
	t.Helper()
	accepted := make(chan *Conn, 1)
	socket, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	l, err := NewEndpoint(listenerKey, nil).Serve(socket, []Protocol{"loko-other/1", testProtocol}, authorize, func(c *Conn) { accepted <- c })
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { l.Close() })
	return l, accepted
}

func dial(t *testing.T, l *Listener, p Protocol, o DialOptions) (*Conn, error) {
	return NewEndpoint(dialerKey, nil).Dial(t.Context(), l.Addr().String(), p, o)
}

func connect(t *testing.T, delay time.Duration) (dialer, listener *Conn) {
	t.Helper()
	l, accepted := listen(t, anyone)
	dialer, err := dial(t, l, testProtocol, DialOptions{Verify: anyKey, Delay: delay})
	if err != nil {
		t.Fatal(err)
	}
	listener = <-accepted
	t.Cleanup(func() { dialer.Close(); listener.Close() })
	return dialer, listener
}

func wantError(t *testing.T, err, kind error, texts ...string) {
	t.Helper()
	if !errors.Is(err, kind) {
		t.Fatalf("got error %v, want %v", err, kind)
	}
	for _, text := range texts {
		if !strings.Contains(err.Error(), text) {
			t.Errorf("error %q does not mention %q", err, text)
		}
	}
}

func TestEachEndLearnsTheOthersKey(t *testing.T) {
	a, b := connect(t, 0)
	if !a.Peer().Equal(listenerKey.Public()) || !b.Peer().Equal(dialerKey.Public()) {
		t.Errorf("peers are %x and %x", a.Peer(), b.Peer())
	}
	if a.Protocol() != testProtocol || b.Protocol() != testProtocol {
		t.Errorf("protocols are %q and %q", a.Protocol(), b.Protocol())
	}
}

func TestRefusalGivesItsReasonAsPlainText(t *testing.T) {
	l, _ := listen(t, func(Protocol, ed25519.PublicKey) error { return errors.New("not a\nmember") })
	_, err := dial(t, l, testProtocol, DialOptions{Verify: anyKey})
	wantError(t, err, ErrRefused, "not a member")
}

func TestDialerRejectsTheWrongListener(t *testing.T) {
	l, _ := listen(t, anyone)
	stranger := errors.New("a stranger")
	_, err := dial(t, l, testProtocol, DialOptions{Verify: func(ed25519.PublicKey) error { return stranger }})
	wantError(t, err, stranger)
}

func TestACertificateIsUselessWithoutItsKey(t *testing.T) {
	l, _ := listen(t, func(_ Protocol, key ed25519.PublicKey) error {
		t.Errorf("asked to authorize the unproven key %x", key)
		return nil
	})
	certificate, err := selfSign(listenerKey)
	if err != nil {
		t.Fatal(err)
	}
	certificate.PrivateKey = dialerKey
	e := &Endpoint{certificate: func() (tls.Certificate, error) { return certificate, nil }}
	if _, err := e.Dial(t.Context(), l.Addr().String(), testProtocol, DialOptions{Verify: anyKey}); err == nil {
		t.Error("the dial succeeded")
	}
}

func TestMismatchNamesBothVersions(t *testing.T) {
	l, _ := listen(t, anyone)
	_, err := dial(t, l, "loko-test/2", DialOptions{Verify: anyKey})
	wantError(t, err, ErrProtocol, "loko-test/1", "loko-test/2")
}

func TestIdleSocketsDoNotLockMembersOut(t *testing.T) {
	l, accepted := listen(t, anyone)
	idle := make([]net.Conn, maxHandshakes)
	for i := range idle {
		var err error
		if idle[i], err = net.Dial("tcp", l.Addr().String()); err != nil {
			t.Fatal(err)
		}
		defer idle[i].Close()
	}
	c, err := dial(t, l, testProtocol, DialOptions{Verify: anyKey})
	if err != nil {
		t.Fatal(err)
	}
	c.Close()
	(<-accepted).Close()
	for i, wait := range []time.Duration{handshakeTimeout / 2, 10 * time.Millisecond} {
		_ = idle[i].SetReadDeadline(time.Now().Add(wait))
		if _, err := idle[i].Read(make([]byte, 1)); errors.Is(err, io.EOF) != (i == 0) {
			t.Errorf("idle socket %d gave %v, and only the oldest should be closed", i, err)
		}
	}
}

func TestCall(t *testing.T) {
	a, b := connect(t, time.Millisecond)
	go func() {
		for b.Answer(t.Context(), shout) == nil {
			continue
		}
	}()
	request := bytes.Repeat([]byte("a"), 100_000)
	if reply, err := a.Call(t.Context(), request); err != nil || !bytes.Equal(reply, bytes.ToUpper(request)) {
		t.Fatalf("got %d bytes, error %v", len(reply), err)
	}
	_, err := a.Call(t.Context(), nil)
	wantError(t, err, ErrRefused, "nothing to shout")
}

func shout(request []byte) ([]byte, error) {
	if len(request) == 0 {
		return nil, errors.New("nothing to shout")
	}
	return bytes.ToUpper(request), nil
}

func TestCallEndsWithItsContext(t *testing.T) {
	a, _ := connect(t, 0)
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Millisecond)
	defer cancel()
	_, err := a.Call(ctx, nil)
	wantError(t, err, context.DeadlineExceeded)
}

func TestAnswerBoundsTheRequest(t *testing.T) {
	a, b := connect(t, 0)
	go func() { _, _ = io.Copy(a.out, io.LimitReader(zeros{}, 2*maxCallBytes)) }()
	wantError(t, b.Answer(t.Context(), shout), ErrMalformed, "at most")
}

type zeros struct{}

func (zeros) Read(p []byte) (int, error) {
	clear(p)
	return len(p), nil
}
