package checkup

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/loko-dns/loko/internal/clock"
	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/format/httpapi"
)

const (
	// An overview is read again every overviewPoll. It may hold older answers, so at least twice.
	overviewPoll = 1100 * time.Millisecond
	// earlierExpiries is how many zones an earlier release names.
	earlierExpiries = 5
)

// An overview is what is used of the status page's data.
type overview struct {
	Proxies  []overviewProxy  `json:"proxies"`
	Expiring []httpapi.Expiry `json:"expiring"`
}

type overviewProxy struct {
	httpapi.Peer
	Contact string `json:"contact"`
	Error   string `json:"error"`
	Root    bool   `json:"root"`
	Last    struct {
		AgeMillis int64 `json:"age_ms"`
		Leased    bool  `json:"leased"`
	} `json:"last"`
}

// earlierHealth makes what it can of the routes that an earlier release has.
func (p proxy) earlierHealth(ctx context.Context) (httpapi.Health, error) {
	status, err := get[httpapi.Status](ctx, p, httpapi.StatusPath)
	if err != nil {
		return httpapi.Health{}, err
	}
	o, err := p.freshOverview(ctx)
	h := httpapi.Health{Self: status.ID, Removed: status.Removed, Zones: status.Zones}
	for _, root := range status.Roots {
		h.Roots = append(h.Roots, root.ID)
	}
	near := slices.DeleteFunc(o.Expiring, func(e httpapi.Expiry) bool {
		return time.Until(e.Time) >= rrset.ExpiryWarning
	})
	for _, member := range o.Proxies {
		m := httpapi.MemberHealth{Peer: member.Peer, Reach: member.reach(), Error: member.Error, Earlier: true}
		if m.Reach == httpapi.Answered {
			m.Root = member.Root
			m.Leased = member.Last.Leased
			m.Expiring = near
		}
		if m.ID == status.ID {
			m.Damage = status.Damage
		}
		h.Members = append(h.Members, m)
	}
	return h, err
}

// freshOverview waits until each member has answered since the call, has failed, or is overdue.
func (p proxy) freshOverview(ctx context.Context) (overview, error) {
	began := time.Now()
	for first := true; ; first = false {
		o, err := get[overview](ctx, p, httpapi.OverviewPath)
		for i, m := range o.Proxies {
			if m.Contact == "answering" && m.Last.AgeMillis > time.Since(began).Milliseconds() {
				o.Proxies[i].Contact = "awaited"
			}
		}
		awaited := slices.ContainsFunc(o.Proxies, func(m overviewProxy) bool { return m.Contact == "awaited" })
		if err != nil || !first && !awaited || time.Since(began) > httpapi.HealthTimeout {
			return o, err
		}
		clock.Sleep(ctx, overviewPoll)
	}
}

func (m overviewProxy) reach() httpapi.Reach {
	switch {
	case m.Contact == "answering":
		return httpapi.Answered
	case m.Contact == "earlier":
		return httpapi.Unsupported
	case m.Contact == "awaited", strings.Contains(m.Error, "deadline exceeded"), strings.Contains(m.Error, "timeout"):
		return httpapi.TimedOut
	}
	return httpapi.Failed
}
