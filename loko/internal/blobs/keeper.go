package blobs

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"math"
	"time"

	"github.com/loko-dns/loko/internal/format/blocks"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster"
	"github.com/loko-dns/loko/loko/internal/cluster/transport"
	"github.com/loko-dns/loko/loko/internal/replica"
	"github.com/loko-dns/loko/overlay"
)

// Protocol is one call: a request's path, a newline and its body. The reply
// is a tag, and the answer or the API's error.
const Protocol transport.Protocol = "loko-blocks/1"

const (
	tagAnswer = iota
	tagRefusal
)

// maxUploadAge is how far from the keeper's clock an upload may have been signed.
// It keeps whoever overheard one from bringing the value back for ever.
const maxUploadAge = time.Hour

// InventoryProtocol is one call, whose reply is the IDs of the keyspaces that
// have large values. Only the root holds them all.
const InventoryProtocol transport.Protocol = "loko-inventory/1"

// A Keeper holds this proxy's blocks.
type Keeper struct {
	Folder  *blocks.Folder
	Replica *replica.Replica
	Peers   *cluster.Peers
}

// Ask puts a request to a keeper, which may be this one.
func (k *Keeper) Ask(ctx context.Context, id keyspace.ID, r blocks.Request) ([]byte, error) {
	if id == k.Replica.Self {
		return k.keep(ctx, r)
	}
	reply, err := k.Peers.CallMember(ctx, id, Protocol, encodeCall(r))
	if err != nil {
		return nil, httpapi.Unavailable(fmt.Sprintf("proxy %s, which keeps blocks: %v", id, err))
	}
	return decodeReply(reply)
}

// AskParent puts a read to a proxy by [RelayProtocol].
func (k *Keeper) AskParent(ctx context.Context, id keyspace.ID, r blocks.Request) ([]byte, error) {
	reply, _, err := k.call(ctx, id, RelayProtocol, Protocol, encodeCall(r))
	if err != nil {
		return nil, err
	}
	return decodeReply(reply)
}

// call makes one call to a member, by the fallback if its release lacks the protocol.
func (k *Keeper) call(
	ctx context.Context, id keyspace.ID, protocol, fallback transport.Protocol, request []byte,
) (reply []byte, spoken transport.Protocol, err error) {
	member, err := k.Peers.Roster.Find(id)
	if err != nil {
		return nil, "", err
	}
	conn, err := k.Peers.DialAnyone(ctx, member, protocol, fallback) // a member's key is known, and so checked
	if err != nil {
		return nil, "", err
	}
	defer conn.Close()
	reply, err = conn.Call(ctx, request)
	return reply, conn.Protocol(), err
}

func encodeCall(r blocks.Request) []byte { return append([]byte(r.Path()+"\n"), r.Body...) }

func decodeReply(reply []byte) ([]byte, error) {
	if len(reply) > 0 && reply[0] == tagAnswer {
		return reply[1:], nil
	}
	refusal := new(httpapi.Error)
	if len(reply) == 0 || json.Unmarshal(reply[1:], refusal) != nil {
		return nil, transport.ErrMalformed
	}
	return nil, refusal
}

// Answer serves [Protocol].
func (k *Keeper) Answer(ctx context.Context, call []byte) ([]byte, error) {
	return answerCall(ctx, call, k.keep)
}

func answerCall(ctx context.Context, call []byte, source Source) ([]byte, error) {
	path, body, _ := bytes.Cut(call, []byte("\n"))
	r, err := blocks.ParseRequest(string(path), body)
	if err != nil {
		return nil, err
	}
	answer, err := source(ctx, r)
	if err != nil {
		text, err := json.Marshal(httpapi.NewError(err))
		return append([]byte{tagRefusal}, text...), err
	}
	return append([]byte{tagAnswer}, answer...), nil
}

// keep answers a request from this proxy's own folder.
func (k *Keeper) keep(ctx context.Context, r blocks.Request) ([]byte, error) {
	switch r.Op {
	case blocks.GetList:
		return k.Folder.List(r.Value)
	case blocks.GetBlock:
		return k.Folder.Block(r.Value, r.Index)
	case blocks.PutBlock:
		return nil, k.Folder.PutBlock(r.Value, r.Index, r.Body)
	case blocks.PutList:
		upload, list, err := keyspace.CutUpload(r.Body)
		if err == nil {
			err = k.admitUpload(ctx, upload, r.Value)
		}
		if err != nil {
			return nil, err
		}
		quota, err := blocks.Quota(k.Replica.Directory.State(), r.Value.Keyspace)
		if err != nil {
			return nil, err
		}
		return k.Folder.PutListWithin(quota, r.Value, list)
	}
	return nil, fmt.Errorf("the request %.32q was %w", r.Op, keyspace.ErrUnsupported)
}

// admitUpload asks of an upload's signer what would be asked of a change's.
func (k *Keeper) admitUpload(ctx context.Context, u keyspace.Upload, v blocks.Value) error {
	if u.Keyspace != v.Keyspace || u.Value != v.Large {
		return fmt.Errorf("%w: the upload is of another value", keyspace.ErrForged)
	}
	if time.Since(u.Time).Abs() > maxUploadAge {
		return fmt.Errorf("%w lately: the upload is dated %s: check the clocks",
			keyspace.ErrForged, u.Time.Format(time.RFC3339))
	}
	ctx, cancel := context.WithTimeout(ctx, httpapi.ReadTimeout)
	defer cancel()
	next := keyspace.Head{Keyspace: u.Keyspace, Signer: u.Signer, Admission: math.MaxUint64}
	if err := k.Replica.Accept(ctx, next); err != nil {
		return unavailableIfLate(ctx, err)
	}
	state, err := k.readLatest(ctx, u.Keyspace)
	if err != nil {
		return err
	}
	next.Version = state.Version() + 1
	admission, err := k.Replica.Directory.Admit(next, nil)
	switch current := state.Head().Signer; {
	case err != nil:
		return err
	case admission.Kind != keyspace.KindData:
		return fmt.Errorf("%w for large values", keyspace.ErrNotAdmitted)
	case state.Version() > 0 && u.Signer.Number <= current.Number && u.Signer.Key != current.Key:
		return fmt.Errorf("%w: upload with working key %d", keyspace.ErrRetired, current.Number)
	}
	return nil
}

func (k *Keeper) readLatest(ctx context.Context, id keyspace.ID) (*keyspace.State, error) {
	ctx, cancel := context.WithTimeout(ctx, httpapi.ReadTimeout)
	defer cancel()
	state, _, err := k.Replica.Read(ctx, id, keyspace.Level{Kind: keyspace.Linearizable}, overlay.Stamp{})
	return state, unavailableIfLate(ctx, err)
}

func unavailableIfLate(ctx context.Context, err error) error {
	if err != nil && ctx.Err() != nil {
		return fmt.Errorf("%w: try again", overlay.ErrUnavailable)
	}
	return err
}

// Inventory serves [InventoryProtocol].
func (k *Keeper) Inventory(context.Context, []byte) (ids []byte, _ error) {
	admissions, _ := k.Replica.Directory.State().Admissions() // the directory is whole
	for id := range admissions {
		for range blocks.In(k.Replica.Held(id)) {
			ids = append(ids, id[:]...)
			break
		}
	}
	return ids, nil
}
