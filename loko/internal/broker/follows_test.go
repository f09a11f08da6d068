package broker

import (
	"encoding/json"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/loko-dns/loko/internal/edit"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/internal/testing/fuzztest"
	"github.com/loko-dns/loko/keyspace"
)

const followedZone = "example.com."

// newFollows has the one keyspace serve as the directory too.
func newFollows(t *testing.T) (*root, *Follows) {
	r := newRoot(t)
	r.commit(2, keyspace.Bind(followedZone, zone), keyspace.Edit{Key: []byte(httpapi.FollowingKey), Value: []byte{}})
	return r, NewFollows(r.Broker, func() keyspace.Directory { return keyspace.Directory{State: r.state.Load()} })
}

func (r *root) follower() []byte {
	return fuzztest.Must(r.register(signingKey(2), fuzztest.Must(r.Challenge(r.t.Context(), nil))))
}

func tell(t *testing.T, f *Follows, report httpapi.FollowReport) (orders []httpapi.RetransferOrder) {
	answer := fuzztest.Must(f.Report(t.Context(), fuzztest.Must(json.Marshal(report))))
	if err := json.Unmarshal(answer, &orders); err != nil {
		t.Fatal(err)
	}
	return orders
}

func TestAFollowFailsUnlessSomeSignerKeepsItCurrent(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, f := newFollows(t)
		wantFault := func(want httpapi.FollowFault) {
			t.Helper()
			if got := f.Failing(); (len(got) == 0) != (want == "") || len(got) > 0 && got[0].Fault != want {
				t.Errorf("want %q, got %v", want, got)
			}
		}
		wantFault(httpapi.NoFollower)
		failing, working := r.follower(), r.follower()
		tell(t, f, httpapi.FollowReport{
			Session: failing, Follows: []httpapi.Follow{{Zone: followedZone, Fault: httpapi.TransferFailed}},
		})
		wantFault(httpapi.TransferFailed)
		tell(t, f, httpapi.FollowReport{Session: working, Follows: []httpapi.Follow{{Zone: followedZone}}})
		wantFault("")
		tell(t, f, httpapi.FollowReport{Session: working, Dropped: []string{followedZone}})
		wantFault(httpapi.TransferFailed)
		time.Sleep(pollGap)
		wantFault(httpapi.NoFollower)
	})
}

func TestRetransferIsTheOwnersAndIsOrderedOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, f := newFollows(t)
		request := func(number uint64) []byte {
			challenge := fuzztest.Must(r.Challenge(t.Context(), nil))
			return fuzztest.Must(json.Marshal(httpapi.SignRetransfer(signingKey(number), followedZone, challenge)))
		}
		for number, want := range map[uint64]error{1: keyspace.ErrRetired, 2: edit.ErrNoSigner} {
			if _, err := f.Retransfer(t.Context(), request(number)); !errors.Is(err, want) {
				t.Errorf("key %d: want %v, got %v", number, want, err)
			}
		}
		session, signed := r.follower(), request(2)
		go func() { _, _ = r.Poll(t.Context(), session) }() // which keeps it connected
		tell(t, f, httpapi.FollowReport{Session: session, Follows: []httpapi.Follow{{Zone: followedZone}}})
		ask := func() (result httpapi.RetransferResult) {
			if err := json.Unmarshal(fuzztest.Must(f.Retransfer(t.Context(), signed)), &result); err != nil {
				t.Fatal(err)
			}
			return result
		}
		result, orders := ask(), tell(t, f, httpapi.FollowReport{Session: session})
		if !result.Pending || len(orders) != 1 {
			t.Fatalf("a slow transfer gives %+v, and the signer %v", result, orders)
		}
		tell(t, f, httpapi.FollowReport{Session: session, Results: []httpapi.RetransferResult{{ID: orders[0].ID, Serial: 7}}})
		if result, orders := ask(), tell(t, f, httpapi.FollowReport{Session: session}); result.Serial != 7 || len(orders) > 0 {
			t.Errorf("got %+v, and the signer %v", result, orders)
		}
		time.Sleep(2 * challengeLife)
		if _, err := f.Retransfer(t.Context(), signed); !errors.Is(err, httpapi.ErrBadRequest) {
			t.Errorf("an old request gives %v", err)
		}
	})
}
