package proxy

import (
	"context"
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"strings"
	"time"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/internal/format/invite"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster/transport"
	"github.com/loko-dns/loko/loko/internal/store"
	"github.com/loko-dns/loko/overlay"
)

// A proxy becomes a member by committing version 1 of a keyspace that the
// operator has admitted, with its node key as the working key. An invite is that
// keyspace's identity key. There is only one version 1, so it works only once.

const (
	// joinTimeout leaves room for a root that has just restarted.
	joinTimeout = 25 * time.Second
	// announceRetry is the wait after a failure to update the member's record.
	announceRetry = time.Second
	// newInviteAdvice ends a refusal that is final. The newcomer knows one by this text.
	newInviteAdvice = `get another from "loko invite"`
)

func (p *Proxy) enroll(ctx context.Context) error {
	if p.config.Join != "" {
		return p.join(ctx)
	}
	if p.config.Found == nil {
		return fmt.Errorf("the data folder %s is new: give the proxy an invite to join with", p.config.Data)
	}
	return p.found()
}

// checkInvite refuses an invite to another tree than the one the proxy is in.
func (c Config) checkInvite(me identity) error {
	if v, err := invite.Parse(c.Join); err == nil && me.enrolled() && v.Tree != me.Tree {
		return fmt.Errorf("the data folder %s belongs to another tree than the invite is for: join with an empty folder",
			c.Data)
	}
	return nil
}

func (p *Proxy) found() error {
	// A founding that was cut short leaves a directory and a member, no more.
	var writes []store.Write
	var used bool
	if err := p.store.Load(func(l store.Loaded) {
		used = used || l.Err != nil || l.State.Version() > 1
		writes = append(writes, store.Write{ID: l.ID})
	}); err != nil {
		return err
	}
	if used || len(writes) > 2 {
		return fmt.Errorf("the data folder %s holds keyspaces but no %s: put that file back, or use an empty folder", p.config.Data, identityName)
	}
	first, admitted, err := p.config.Found()
	if err != nil {
		return err
	}
	directory, err := keyspace.Empty(first.Head().Keyspace).Apply(first)
	if err != nil {
		return fmt.Errorf("found a tree: %w", err)
	}
	introduction, member, err := p.introduce(admitted, directory.Version())
	if err != nil {
		return err
	}
	if err := p.store.Commit(append(writes,
		store.Write{ID: directory.ID(), State: directory, Changes: []*keyspace.Change{first}},
		store.Write{ID: member.ID(), State: member, Changes: []*keyspace.Change{introduction}},
	)); err != nil {
		return err
	}
	p.founded = true
	return p.identity.update(func(i *identity) { i.Tree, i.Self, i.Root = directory.ID(), member.ID(), true })
}

// introduce signs version 1 of this proxy's keyspace.
func (p *Proxy) introduce(admitted ed25519.PrivateKey, admission uint64) (*keyspace.Change, *keyspace.State, error) {
	key := keyspace.Certify(admitted, p.identity.get().key(), 1)
	edits := []keyspace.Edit{p.member(key.Keyspace()).Edit()}
	return keyspace.Empty(key.Keyspace()).Sign(key, edits, keyspace.SignOptions{Time: time.Now(), Admission: admission})
}

// member returns what this proxy says of itself.
func (p *Proxy) member(self keyspace.ID) keyspace.Member {
	m := keyspace.Member{
		Name: p.config.nameOf(self), Region: p.config.Region,
		Overlay: p.OverlayAddr(), API: p.memberAPI,
	}
	for _, addr := range p.DNSAddrs() {
		m.DNS = append(m.DNS, p.config.reachable(addr.String()))
	}
	return m
}

func (p *Proxy) join(ctx context.Context) error {
	v, err := invite.Parse(p.config.Join)
	if err != nil {
		return err
	}
	// With the node key on disk, a join that is cut short can be repeated.
	if err := p.identity.update(func(*identity) {}); err != nil {
		return err
	}
	introduction, member, err := p.introduce(ed25519.NewKeyFromSeed(v.Seed[:]), v.Admission)
	if err != nil {
		return err
	}
	parent := peer{Key: v.Key, Member: keyspace.Member{Overlay: v.Addr}}
	reply, err := p.call(ctx, parent, joinProtocol, introduction.Bytes())
	if err == nil {
		err = json.Unmarshal(reply, &parent)
	}
	if errors.Is(err, transport.ErrRefused) {
		if strings.Contains(err.Error(), newInviteAdvice) {
			err = &invite.UnusableError{Refusal: err}
		}
		return fmt.Errorf("join under %s: %w", v.Addr, err)
	} else if err != nil {
		return fmt.Errorf("join under %s: %w: check that the proxy there is running and can be reached, then try again", v.Addr, err)
	}
	return p.identity.update(func(i *identity) { i.Tree, i.Self, i.Parent = v.Tree, member.ID(), &parent })
}

// welcome commits a newcomer's introduction, and returns ours.
func (p *Proxy) welcome(newcomer ed25519.PublicKey, request []byte) ([]byte, error) {
	introduction, err := keyspace.ParseChange(request)
	if err != nil {
		return nil, err
	}
	head := introduction.Head()
	if head.Version != 1 || !newcomer.Equal(ed25519.PublicKey(head.Signer.Key[:])) {
		return nil, errors.New("that is not this proxy's introduction")
	}
	ctx, cancel := context.WithTimeout(p.life, joinTimeout)
	defer cancel()
	if err = p.Accept(ctx, head); err == nil {
		_, err = p.Submit(ctx, httpapi.Token{}, introduction)
	}
	switch member, ok := p.catalog.roster.get(head.Keyspace); {
	case ok && member.Key.Equal(newcomer): // now, or at an earlier try
	case ok || errors.Is(err, keyspace.ErrConflict) || errors.Is(err, keyspace.ErrRetired):
		return nil, errors.New("the invite has been used: " + newInviteAdvice)
	case err == nil || errors.Is(err, keyspace.ErrNotAdmitted):
		return nil, errors.New("the invite has expired, or is not one of this tree's: " + newInviteAdvice)
	default:
		return nil, fmt.Errorf("%w: try again with the same invite", err)
	}
	p.members.report()
	me, _ := p.catalog.roster.get(p.self)
	return json.Marshal(me)
}

// announce brings the member's record up to date with this start's settings.
func (p *Proxy) announce() {
	for p.WaitReady(p.life) == nil {
		err := p.updateMember()
		if err == nil {
			return
		}
		p.log.Debug("cannot tell the tree this proxy's addresses yet", "error", err)
		if !p.sleep(announceRetry) {
			return
		}
	}
}

func (p *Proxy) updateMember() error {
	ctx, cancel := context.WithTimeout(p.life, joinTimeout)
	defer cancel()
	state, _, err := p.Read(ctx, p.self, keyspace.Level{Kind: keyspace.Fresh}, overlay.Stamp{})
	if err != nil {
		return err
	}
	want := p.member(p.self)
	if have, _ := state.Member(); reflect.DeepEqual(have, want) {
		return nil
	}
	key, err := keyspace.NewSigningKey(p.self, p.identity.get().key(), state.Head().Signer)
	if err != nil {
		return err
	}
	options := keyspace.SignOptions{Time: time.Now(), Admission: state.Head().Admission}
	change, _, err := state.Sign(key, []keyspace.Edit{want.Edit()}, options)
	if err == nil {
		_, err = p.Submit(ctx, httpapi.Token{}, change)
	}
	return err
}
