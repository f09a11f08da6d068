package health

import (
	"context"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/status/overview"
)

func TestEachKindOfAnswer(t *testing.T) {
	voters := []keyspace.ID{{0}, {1}}
	expiries := []overview.Expiry{{Name: "near.", Time: time.Now()}, {Name: "far.", Time: time.Now().AddDate(0, 0, 8)}}
	reports := []overview.Report{
		{Root: true, Vitals: overview.Vitals{Leased: true}, Voters: voters, Condition: &httpapi.Condition{Damage: "some"}},
		{Measures: overview.Measures{Expiring: expiries}},
		{}, {}, {},
	}
	errs := []error{nil, nil, overview.ErrEarlier, context.DeadlineExceeded, errors.New("refused")}
	var status httpapi.Status
	for i := range reports {
		status.Members = append(status.Members, httpapi.Peer{ID: keyspace.ID{byte(i)}})
	}
	h := Gather(t.Context(), status, func(_ context.Context, id keyspace.ID, _ overview.Question) (overview.Report, error) {
		return reports[id[0]], errs[id[0]]
	})
	for i, want := range []httpapi.Reach{httpapi.Answered, httpapi.Answered, httpapi.Unsupported, httpapi.TimedOut, httpapi.Failed} {
		if m := h.Members[i]; m.Reach != want || m.Earlier != (i == 1) {
			t.Errorf("member %d is %+v", i, m)
		}
	}
	if !slices.Equal(h.Voters, voters) || h.Members[0].Damage != "some" || len(h.Members[1].Expiring) != 1 {
		t.Errorf("got %+v", h)
	}
}
