package node

import (
	"context"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/internal/plan/shape"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/broker"
	"github.com/loko-dns/loko/loko/internal/cluster"
	"github.com/loko-dns/loko/loko/internal/cluster/rootcall"
	"github.com/loko-dns/loko/loko/internal/cluster/transport"
	"github.com/loko-dns/loko/loko/internal/durable"
	"github.com/loko-dns/loko/loko/internal/replica"
)

func newBroker(r *replica.Replica) *broker.Broker {
	return broker.New(r, func(id keyspace.ID) bool {
		admission, _, _ := r.Directory.State().Admission(id) // the directory is whole
		return admission.Kind == keyspace.KindData || id == r.Directory.ID()
	})
}

// rootHandlers says which part answers each request that only the root can.
func rootHandlers(r *replica.Replica, edits *broker.Broker, follows *broker.Follows) map[string]rootcall.Handler {
	relay := broker.NewRelay(edits, follows)
	return map[string]rootcall.Handler{
		httpapi.EditsPath:      edits.Submit,
		httpapi.ChallengePath:  edits.Challenge,
		httpapi.RegisterPath:   edits.Register,
		httpapi.PollPath:       edits.Poll,
		httpapi.VerdictPath:    edits.Deliver,
		httpapi.FollowsPath:    follows.Report,
		httpapi.ResolvingPath:  follows.Resolving,
		httpapi.RetransferPath: follows.Retransfer,
		httpapi.RelayOfferPath: relay.Offer,
		httpapi.RelayPollPath:  relay.Poll,
		httpapi.RelayReplyPath: relay.Reply,
		httpapi.RelayKeysPath:  relay.Keys,
		httpapi.RelaySendPath:  relay.Send,
		httpapi.RelayMorePath:  relay.More,
		httpapi.RelayAbortPath: relay.Abort,
		httpapi.DurablePath: func(ctx context.Context, request []byte) ([]byte, error) {
			return nil, durable.Await(ctx, r, request)
		},
		httpapi.TurnsPath: func(ctx context.Context, request []byte) ([]byte, error) {
			return nil, r.Turns.Ask(ctx, request, r.Held)
		},
	}
}

func newRootCaller(r *replica.Replica, peers *cluster.Peers, handlers map[string]rootcall.Handler) *rootcall.Caller {
	return rootcall.New(rootcall.Config{
		Self: r.Self, Root: r.Root, Handlers: handlers,
		Dial: func(ctx context.Context, id keyspace.ID) (*transport.Conn, error) {
			return peers.DialMember(ctx, shape.ID(id), rootcall.Protocol)
		},
		IsMember: func(conn *transport.Conn) bool {
			_, member := r.Roster.ByKey(conn.Peer())
			return member
		},
	})
}
