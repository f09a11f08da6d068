// Package enroll makes a proxy a member of a tree, keeps its record there up to
// date, and notices when the members change or it is removed.
//
// A proxy becomes a member by committing version 1 of a keyspace that the
// operator has admitted, with its node key as the working key. An invite is that
// keyspace's identity key. There is only one version 1, so it works only once.
package enroll

import (
	"context"
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/loko-dns/loko/internal/format/invite"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster"
	"github.com/loko-dns/loko/loko/internal/cluster/identity"
	"github.com/loko-dns/loko/loko/internal/cluster/roster"
	"github.com/loko-dns/loko/loko/internal/cluster/transport"
	"github.com/loko-dns/loko/loko/internal/store"
)

// Protocol is one call: the newcomer's introduction, and the member's in reply.
const Protocol transport.Protocol = "loko-join/1"

const (
	// joinTimeout leaves room for a root that has just restarted.
	joinTimeout = 25 * time.Second
	// newInviteAdvice ends a refusal that is final. The newcomer knows one by this text.
	newInviteAdvice = `get another from "loko invite"`
)

// Config says how a new proxy comes by a tree.
type Config struct {
	// Join is an invite or, for a proxy that has joined already, the address of a member.
	Join string
	// Found, if there is no invite, returns the first change of a new tree's
	// directory, and the identity key of a keyspace that it admits as a proxy.
	Found func() (directory *keyspace.Change, member ed25519.PrivateKey, err error)
}

// CheckInvite refuses an invite to another tree than the one that a data folder is in,
// and a mere address for a folder that is in none.
func (c Config) CheckInvite(data string, me identity.Identity) error {
	if invite.IsAddress(c.Join) && !me.Enrolled() {
		return fmt.Errorf("the data folder %s is in no tree yet, so it cannot join by the address %s alone: "+
			`give a token from "loko invite", or the folder of the proxy that has moved`, data, c.Join)
	}
	if v, err := invite.Parse(c.Join); err == nil && me.Enrolled() && v.Tree != me.Tree {
		return fmt.Errorf("the data folder %s belongs to another tree than the invite is for: "+
			"join with an empty folder", data)
	}
	return nil
}

// A Newcomer is a proxy that belongs to no tree yet.
type Newcomer struct {
	Config
	Data     string
	Store    *store.Store
	Identity *identity.File
	Dialer   cluster.Dialer
	// Describe returns what the proxy says of itself, given its ID.
	Describe func(self keyspace.ID) keyspace.Member
}

// Enroll joins a tree or starts a new one, and saves that in the identity.
func (n Newcomer) Enroll(ctx context.Context) error {
	if n.Join != "" {
		return n.join(ctx)
	}
	if n.Found == nil {
		return fmt.Errorf("the data folder %s is new: give the proxy an invite to join with", n.Data)
	}
	return n.startTree()
}

func (n Newcomer) startTree() error {
	// A start that was cut short leaves a directory and a member, no more.
	var writes []store.Write
	var used bool
	if err := n.Store.Load(func(l store.Loaded) {
		used = used || l.Err != nil || l.State.Version() > 1
		writes = append(writes, store.Write{ID: l.ID})
	}); err != nil {
		return err
	}
	if used || len(writes) > 2 {
		return fmt.Errorf("the data folder %s holds keyspaces but no %s: put that file back, or use an empty folder",
			n.Data, identity.FileName)
	}
	first, admitted, err := n.Found()
	if err != nil {
		return err
	}
	directory, err := keyspace.Empty(first.Head().Keyspace).Apply(first)
	if err != nil {
		return fmt.Errorf("found a tree: %w", err)
	}
	introduction, member, err := n.introduce(admitted, directory.Version())
	if err != nil {
		return err
	}
	if err := n.Store.Commit(append(writes,
		store.Write{ID: directory.ID(), State: directory, Changes: []*keyspace.Change{first}},
		store.Write{ID: member.ID(), State: member, Changes: []*keyspace.Change{introduction}},
	)); err != nil {
		return err
	}
	return n.Identity.Update(func(i *identity.Identity) { i.Tree, i.Self, i.Root = directory.ID(), member.ID(), true })
}

// introduce signs version 1 of this proxy's keyspace.
func (n Newcomer) introduce(admitted ed25519.PrivateKey, admission uint64) (*keyspace.Change, *keyspace.State, error) {
	key := keyspace.Certify(admitted, n.Identity.Get().Key(), 1)
	edits := []keyspace.Edit{n.Describe(key.Keyspace()).Edit()}
	return keyspace.Empty(key.Keyspace()).Sign(key, edits, keyspace.SignOptions{Time: time.Now(), Admission: admission})
}

func (n Newcomer) join(ctx context.Context) error {
	v, err := invite.Parse(n.Join)
	if err != nil {
		return err
	}
	// With the node key on disk, a join that is cut short can be repeated.
	if err := n.Identity.Update(func(*identity.Identity) {}); err != nil {
		return err
	}
	introduction, member, err := n.introduce(ed25519.NewKeyFromSeed(v.Seed[:]), v.Admission)
	if err != nil {
		return err
	}
	parent := roster.Peer{Key: v.Key, Member: keyspace.Member{Overlay: v.Addr}}
	reply, err := n.Dialer.Call(ctx, parent, Protocol, introduction.Bytes())
	if err == nil {
		err = json.Unmarshal(reply, &parent)
	}
	if errors.Is(err, transport.ErrRefused) {
		if strings.Contains(err.Error(), newInviteAdvice) {
			err = &invite.UnusableError{Refusal: err}
		}
		return fmt.Errorf("join under %s: %w", v.Addr, err)
	} else if err != nil {
		return fmt.Errorf("join under %s: %w: check that the proxy there is running and can be reached, then try again",
			v.Addr, err)
	}
	return n.Identity.Update(func(i *identity.Identity) { i.Tree, i.Self, i.Parent = v.Tree, member.ID(), &parent })
}
