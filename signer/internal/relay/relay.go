// Package relay takes the DNS messages that proxies pass on to the signer. As for edits,
// the signer dials the tree and polls the root, and so needs no open port.
package relay

import (
	"bytes"
	"context"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/loko-dns/loko/internal/clock"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/exchange"
)

const (
	// offerPause is how long changed settings can go unnoticed.
	offerPause = 200 * time.Millisecond
	retryPause = 250 * time.Millisecond
	// maxInProgress bounds the messages whose replies are due. More wait at the root.
	maxInProgress = 2048
)

// A Receiver serves one signer, through one session after another.
type Receiver struct {
	// Life bounds the replies, which outlast their session.
	Life context.Context
	Post func(context.Context, httpapi.Request) ([]byte, error)
	// Offer returns that of the present settings.
	Offer  func() httpapi.RelayOffer
	Handle exchange.Handler
	Log    *slog.Logger

	slots    chan struct{}
	replying sync.WaitGroup
}

// Run takes messages until ctx ends. It sends nothing while there is no offer.
func (r *Receiver) Run(ctx context.Context, session httpapi.Session) {
	if r.slots == nil {
		r.slots = make(chan struct{}, maxInProgress)
	}
	var polling sync.WaitGroup
	defer polling.Wait()
	startPolling := sync.OnceFunc(func() { polling.Go(func() { r.poll(ctx, session) }) })
	var told httpapi.RelayOffer
	for failing := false; ctx.Err() == nil; clock.Sleep(ctx, offerPause) {
		offer := r.Offer()
		if slices.Equal(offer, told) {
			continue
		}
		request := httpapi.Request{Path: httpapi.RelayOfferPath, Body: offer.Append(session[:]), Wait: httpapi.ReadTimeout}
		_, err := r.Post(ctx, request)
		switch {
		case err == nil && len(offer) == 0:
			told = nil
			r.Log.Info("the name servers no longer relay to this signer")
		case err == nil:
			told = offer
			startPolling()
			r.Log.Info("the name servers relay to this signer")
		case !failing && ctx.Err() == nil:
			r.Log.Warn("the name servers cannot relay to this signer, which will keep trying",
				"error", httpapi.ExplainMissingRoute(err))
		}
		failing = err != nil
	}
}

// Wait returns once the replies that are due have gone. Call it after the last [Receiver.Run].
func (r *Receiver) Wait() { r.replying.Wait() }

func (r *Receiver) poll(ctx context.Context, session httpapi.Session) {
	request := httpapi.Request{Path: httpapi.RelayPollPath, Body: session[:], Wait: httpapi.MaxPollWait}
	for ctx.Err() == nil {
		answer, err := r.Post(ctx, request)
		if err == nil {
			err = r.receive(answer)
		}
		if err != nil && ctx.Err() == nil {
			r.Log.Debug("a poll for relayed messages failed", "error", err)
			clock.Sleep(ctx, retryPause)
		}
	}
}

func (r *Receiver) receive(answer []byte) error {
	for len(answer) > 0 {
		section, rest, ok := httpapi.CutSection(answer)
		if !ok {
			return keyspace.ErrMalformed
		}
		m, err := httpapi.ParseRelayed(section)
		if err != nil {
			return err
		}
		r.begin(m)
		answer = rest
	}
	return nil
}

func (r *Receiver) begin(m httpapi.Relayed) {
	reply := r.Handle(exchange.Request{Wire: m.Wire, From: m.From, UDP: m.UDP, Series: m.Series, Relayed: true})
	if reply == nil {
		return
	}
	r.slots <- struct{}{}
	r.replying.Go(func() {
		defer func() { <-r.slots }()
		w := &replyWriter{Receiver: r, part: httpapi.RelayedReply{ID: m.ID}}
		w.add(reply(w.send))
		if err := w.flush(false); err != nil {
			r.Log.Debug("the reply to a relayed message was not delivered", "from", m.From, "error", err)
		}
	})
}

// A replyWriter gathers the messages of one reply into parts.
type replyWriter struct {
	*Receiver
	part httpapi.RelayedReply
	size int
}

// send is an [exchange.Send].
func (w *replyWriter) send(message []byte) error {
	w.add(bytes.Clone(message))
	if w.size < httpapi.RelayPartSize {
		return nil
	}
	return w.flush(true)
}

func (w *replyWriter) add(message []byte) {
	w.part.Messages = append(w.part.Messages, message)
	w.size += len(message)
}

func (w *replyWriter) flush(more bool) error {
	w.part.More = more
	request := httpapi.Request{Path: httpapi.RelayReplyPath, Body: w.part.Marshal(), Wait: httpapi.MaxRelayWait}
	w.part.Messages, w.size = nil, 0
	_, err := w.Post(w.Life, request)
	return err
}
