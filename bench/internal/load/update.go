//go:build linux

package load

import (
	"context"
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"net"
	"net/netip"
	"sync/atomic"
	"time"

	"github.com/miekg/dns"
	"golang.org/x/sync/errgroup"

	"github.com/loko-dns/loko/bench/internal/synthetic"
)

// A Key is a TSIG key for HMAC-SHA256.
type Key struct{ Name, Secret string }

// NewKey makes a random key.
func NewKey() *Key {
	return &Key{Name: "bench.", Secret: base64.StdEncoding.EncodeToString([]byte(rand.Text()))}
}

// An Updater adds names to a zone by RFC 2136, one to an update, over UDP.
type Updater struct {
	Server netip.AddrPort
	Zone   synthetic.Zone
	Key    *Key

	added atomic.Int64
}

// Next returns a name that no update has added yet.
func (u *Updater) Next() synthetic.Question { return u.Zone.Added(int(u.added.Add(1) - 1)) }

// Add sends one update and waits for its acknowledgement.
func (u *Updater) Add(ctx context.Context, q synthetic.Question) error {
	const ttl, fudge = 300, 300
	m := new(dns.Msg).SetUpdate(u.Zone.Origin)
	m.Insert([]dns.RR{&dns.A{Hdr: dns.RR_Header{Name: q.Name, Rrtype: dns.TypeA, Ttl: ttl}, A: net.IP(q.Want.AsSlice())}})
	m.SetTsig(u.Key.Name, dns.HmacSHA256, fudge, time.Now().Unix())
	client := &dns.Client{Timeout: patience, TsigSecret: map[string]string{u.Key.Name: u.Key.Secret}}
	reply, _, err := client.ExchangeContext(ctx, m, u.Server.String())
	if err != nil {
		return fmt.Errorf("add %s: %w", q.Name, err)
	}
	if reply.Rcode != dns.RcodeSuccess {
		return fmt.Errorf("add %s: %s", q.Name, dns.RcodeToString[reply.Rcode])
	}
	return nil
}

// Run starts updates for d, up to outstanding at a time and, unless perSecond is
// 0, at that rate. It returns their names once all are acknowledged, and the time taken.
func (u *Updater) Run(ctx context.Context, outstanding, perSecond int, d time.Duration) ([]synthetic.Question, time.Duration, error) {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(outstanding)
	var added []synthetic.Question
	began := time.Now()
	for len(added) == 0 || time.Since(began) < d && ctx.Err() == nil {
		q := u.Next()
		added = append(added, q)
		group.Go(func() error { return u.Add(ctx, q) })
		if perSecond > 0 {
			time.Sleep(time.Duration(len(added))*time.Second/time.Duration(perSecond) - time.Since(began))
		}
	}
	err := group.Wait()
	return added, time.Since(began), err
}
