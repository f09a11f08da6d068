package client

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync"
	"time"

	"github.com/loko-dns/loko/internal/clock"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client/internal/rebind"
)

// maxReferralBytes leaves room for members' records of the largest size.
const maxReferralBytes = 1 << 20

// discoverIfDue starts a round of probes in the background. Only requests start
// one, so an idle client sends nothing.
func (r *rebinder) discoverIfDue() {
	r.locked(func(now time.Duration) {
		if r.discovering || now < r.nextDiscovery || r.lifetime.Err() != nil {
			return
		}
		r.discovering = true
		r.discoveries.Go(func() {
			r.discover()
			r.locked(func(now time.Duration) { r.discovering, r.nextDiscovery = false, now+rebind.ProbeEvery })
		})
	})
}

func (r *rebinder) discover() {
	if referred, ok := r.probeRound(); ok && r.learn(referred) {
		r.probeRound()
	}
}

// probeRound returns the proxies that the best one to answer refers to.
func (r *rebinder) probeRound() (referred []httpapi.Peer, ok bool) {
	ctx, cancel := context.WithTimeout(r.lifetime, rebind.ProbeTimeout)
	defer cancel()
	var urls []string
	r.locked(func(now time.Duration) { urls = r.chooser.Probes(now) })
	referrals, errs := make([]httpapi.Referral, len(urls)), make([]error, len(urls))
	var probing sync.WaitGroup
	for i, url := range urls {
		probing.Go(func() {
			referrals[i], errs[i] = r.probe(ctx, url)
			if errs[i] != nil && r.lifetime.Err() == nil {
				r.locked(func(now time.Duration) { r.chooser.Missed(now, url) })
			}
		})
	}
	probing.Wait()
	for i, referral := range referrals {
		if errs[i] == nil {
			return referral.Proxies[:min(len(referral.Proxies), httpapi.MaxReferred)], true
		}
	}
	return nil, false
}

// confirm probes a URL before it is first trusted with a request.
func (r *rebinder) confirm(ctx context.Context, url string, q call) error {
	var confirmed bool
	r.locked(func(time.Duration) { _, confirmed = r.confirmed[url] })
	if confirmed || q.path == httpapi.TreePath { // which comes first, and goes only to the URLs that were given
		return nil
	}
	if _, err := r.probe(ctx, url); err != nil {
		return unsent{err}
	}
	return nil
}

// probe asks for a referral, and checks that it comes from the proxy expected.
func (r *rebinder) probe(ctx context.Context, url string) (httpapi.Referral, error) {
	tree, err := r.reader.Tree(ctx)
	if err != nil {
		return httpapi.Referral{}, err
	}
	var member keyspace.ID
	var named bool
	r.locked(func(time.Duration) { member, named = r.members[url] })

	q := call{
		method: http.MethodGet, path: httpapi.ReferralPath, wait: httpapi.ReadTimeout,
		limit: maxReferralBytes, anonymous: true,
	}
	began := clock.Now()
	referral, err := getJSON[httpapi.Referral](ctx, r.exchanger, url, q)
	if refusal, ok := errors.AsType[*httpapi.Error](err); ok && refusal.Status == http.StatusNotFound && !named {
		// An older proxy serves if the user chose it. No client moves to one of
		// its own accord, since it may refuse what a newer one took.
		var status Status
		q.path, q.limit = httpapi.StatusPath, maxJSONBytes
		began = clock.Now()
		status, err = getJSON[Status](ctx, r.exchanger, url, q)
		referral = status.Referral()
	}
	if err != nil {
		return referral, err
	}
	if referral.Tree != tree {
		err = untrusted(url, referral.Tree)
	} else if named && referral.ID != member {
		err = fmt.Errorf("%w at %s: another proxy answers there than member %s", ErrUnreachable, url, member)
	}
	r.locked(func(now time.Duration) {
		if err != nil {
			delete(r.confirmed, url)
			return
		}
		r.confirmed[url] = referral.ID
		r.chooser.Heard(now, url, rebind.Probe{
			Took: now - began, Wait: time.Duration(referral.WaitMicros) * time.Microsecond, Ready: referral.Ready,
		})
	})
	return referral, err
}
