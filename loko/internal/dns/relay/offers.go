package relay

import (
	"context"
	"maps"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/format/httpapi"
)

const (
	// The root is asked again about a key that it did not list after missLife, and about any after hitLife.
	missLife = time.Second
	hitLife  = time.Minute
	// memory is how long a key counts after its signer has gone. Until then its clients are
	// told of a failure, and not that their key is wrong.
	memory     = 10 * time.Minute
	askTimeout = time.Second
)

// offers caches which keys signers have asked for.
type offers struct {
	life   context.Context
	call   Call
	latest atomic.Pointer[offered]
	asking chan struct{} // holds a token while the root is asked
}

// An offered is immutable.
type offered struct {
	asked  time.Time
	listed map[httpapi.RelayKey]time.Time // when last
}

func newOffers(life context.Context, call Call) *offers {
	o := &offers{life: life, call: call, asking: make(chan struct{}, 1)}
	o.latest.Store(new(offered))
	return o
}

func (o *offers) known() *offered { return o.latest.Load() }

// current asks the root, unless what is known of a key is fresh.
func (o *offers) current(key httpapi.RelayKey) *offered {
	if known := o.known(); known.isFreshFor(key, time.Now()) {
		return known
	}
	o.asking <- struct{}{}
	defer func() { <-o.asking }()
	if !o.known().isFreshFor(key, time.Now()) { // or else another has just asked
		o.latest.Store(o.ask())
	}
	return o.known()
}

// ask keeps what was known if the root does not answer.
func (o *offers) ask() *offered {
	ctx, cancel := context.WithTimeout(o.life, askTimeout)
	defer cancel()
	answer, err := o.call(ctx, httpapi.RelayKeysPath, nil)
	var offer httpapi.RelayOffer
	if err == nil {
		offer, err = httpapi.ParseRelayOffer(answer)
	}
	next := &offered{asked: time.Now(), listed: map[httpapi.RelayKey]time.Time{}}
	maps.Copy(next.listed, o.known().listed)
	if err != nil {
		return next
	}
	maps.DeleteFunc(next.listed, func(_ httpapi.RelayKey, last time.Time) bool { return next.asked.Sub(last) > memory })
	for _, key := range offer {
		next.listed[key] = next.asked
	}
	return next
}

func (o *offered) has(key httpapi.RelayKey) bool { return !o.listed[key].IsZero() }

func (o *offered) isFreshFor(key httpapi.RelayKey, now time.Time) bool {
	age := now.Sub(o.asked)
	return age < missLife || age < hitLife && o.has(key)
}

func (o *offered) refusal(m Message) error {
	switch {
	case !o.has(m.Key):
		return ErrUnwanted
	case m.Key == httpapi.AnyRelay && m.Opcode == dns.OpcodeUpdate:
		return ErrUnsigned
	}
	return nil
}
