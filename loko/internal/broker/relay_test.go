package broker

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/edit"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/internal/testing/fuzztest"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/overlay"
)

// relayer registers a signer that offers some keys, and begins its poll.
func (r *root) relayer(relay *Relay, keys ...string) (session []byte, poll <-chan answer) {
	time.Sleep(time.Millisecond)
	session = r.follower()
	fuzztest.Must(relay.Offer(r.t.Context(), httpapi.NewRelayOffer(keys).Append(session[:len(session):len(session)])))
	return session, start(r.t.Context(), relay.Poll, session)
}

func dhcpUpdate() []byte {
	wire := fuzztest.Must(new(dns.Msg).SetUpdate(followedZone).Pack())
	return httpapi.Relayed{Key: httpapi.RelayKeyOf("dhcp."), Wire: wire}.Marshal()
}

func TestAMessageGoesToOneSignerThatHasItsKeyAndZone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, follows := newFollows(t)
		relay := NewRelay(r.Broker, follows)
		foreign, foreignPoll := r.relayer(relay, "dhcp.")
		r.sessions[httpapi.Session(foreign)].keys = map[keyspace.ID]*provedKey{} // as if it had proved another owner's
		_, otherKeyPoll := r.relayer(relay, "acme.")
		wantErr(t, (<-start(t.Context(), relay.Send, dhcpUpdate())).err, edit.ErrNoSigner)

		far, farPoll := r.relayer(relay, "dhcp.")
		r.sessions[httpapi.Session(far)].roundTrip = time.Second
		_, nearPoll := r.relayer(relay, "dhcp.")
		replied := start(t.Context(), relay.Send, dhcpUpdate())
		if len(foreignPoll)+len(otherKeyPoll)+len(farPoll) > 0 || len(nearPoll) == 0 {
			t.Fatal("the message did not go to the nearest signer alone")
		}
		section, _, _ := httpapi.CutSection((<-nearPoll).body)
		reply := httpapi.RelayedReply{ID: fuzztest.Must(httpapi.ParseRelayed(section)).ID, Messages: [][]byte{make([]byte, 12)}}
		fuzztest.Must(relay.Reply(t.Context(), reply.Marshal()))
		if got := <-replied; got.err != nil || string(got.body) != string(reply.Marshal()) || len(relay.open) > 0 {
			t.Errorf("the proxy got %+v, and %d messages are open", got, len(relay.open))
		}
	})
}

func TestRelayedMessagesAreBoundedAndLeaveEditsAlone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, follows := newFollows(t)
		relay := NewRelay(r.Broker, follows)
		session, _ := r.relayer(relay, "dhcp.") // which never replies
		for range maxRelayed {
			go relay.Send(t.Context(), dhcpUpdate()) //nolint:errcheck // it is given up
		}
		synctest.Wait()
		wantErr(t, (<-start(t.Context(), relay.Send, dhcpUpdate())).err, overlay.ErrBusy)

		poll := start(t.Context(), r.Poll, session)
		signed, _ := r.submit("alice")
		r.wantEdit(poll, signed)

		time.Sleep(httpapi.MaxRelayWait + time.Second)
		synctest.Wait()
		if len(relay.open)+len(relay.waiting)+relay.size > 0 {
			t.Errorf("%d messages and %d bytes are left", len(relay.open), relay.size)
		}
	})
}
