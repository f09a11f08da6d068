package replica

import (
	"cmp"
	"fmt"
	"time"

	"github.com/loko-dns/loko/internal/format/revision"
	"github.com/loko-dns/loko/keyspace"
)

// maxMemberSize bounds what a proxy may say of itself.
const maxMemberSize = 4 << 10

// Admit returns the terms on which a change may be committed. It runs at entry,
// where body is nil until it has been read, and again at commit.
func (d *Directory) Admit(h keyspace.Head, body *keyspace.Change) (keyspace.Admission, error) {
	a, err := d.checkHead(h)
	if err == nil && body != nil {
		err = cmp.Or(d.checkEdits(body, a.Kind == keyspace.KindProxy), checkStaysPrivate(body, a))
	}
	return a, err
}

func (d *Directory) admitChange(c *keyspace.Change) error {
	_, err := d.Admit(c.Head(), c)
	return err
}

func (d *Directory) checkHead(h keyspace.Head) (keyspace.Admission, error) {
	if h.Keyspace == d.tree {
		return keyspace.Admission{Kind: keyspace.KindData}, nil
	}
	a, ok, _ := d.State().Admission(h.Keyspace)
	switch {
	case !ok:
		return a, fmt.Errorf("%s: %w", h.Keyspace, keyspace.ErrNotAdmitted)
	case a.Kind == keyspace.KindProxy && h.Signer.Number != 1:
		// Otherwise a used invite could certify a later key, and take the proxy's place.
		return a, fmt.Errorf("%w under any working key but its first", keyspace.ErrNotAdmitted)
	case h.Version == 1 && !a.Expires.IsZero() && time.Now().After(a.Expires):
		return a, fmt.Errorf("%w: its admission expired at %s", keyspace.ErrNotAdmitted, a.Expires.Format(time.RFC3339))
	}
	return a, nil
}

// checkEdits keeps the kinds of keyspace apart. A proxy's goes to every other proxy,
// so it holds the member's record and nothing else; and no other may pass for one.
func (d *Directory) checkEdits(change *keyspace.Change, isProxy bool) error {
	isDirectory := change.Head().Keyspace == d.tree
	if isDirectory {
		if err := d.checkSweep(change); err != nil {
			return err
		}
	}
	edits := 0
	for e := range change.Edits() {
		edits++
		if isDirectory && revision.MakesPrivate(e) {
			return fmt.Errorf("%w as private: every client must read the directory", keyspace.ErrNotAdmitted)
		}
		if keyspace.MemberSpan().Contains(e.Key) != isProxy || isProxy && (e.Delete || len(e.Value) > maxMemberSize) {
			return fmt.Errorf("%w for the key %.64q", keyspace.ErrNotAdmitted, e.Key)
		}
	}
	if isProxy && edits == 0 {
		return fmt.Errorf("%w without a member's record", keyspace.ErrNotAdmitted)
	}
	return nil
}

// checkSweep refuses a change to the directory that both invites and expels a
// member. An invite sweeps away those that were never used, but its signer has
// only some proxy's word for that: nothing signed shows a keyspace to be unwritten.
func (d *Directory) checkSweep(change *keyspace.Change) error {
	var invites bool
	var expelled keyspace.ID
	for e := range change.Edits() {
		id, a, _ := keyspace.ParseAdmission(e.Key, e.Value)
		invites = invites || a.Kind == keyspace.KindProxy && !a.Expires.IsZero()
		if _, member := d.roster.Get(id); member && e.Delete {
			expelled = id
		}
	}
	if invites && expelled != (keyspace.ID{}) {
		return fmt.Errorf("proxy %s has joined, but its invite was reported as unused, so nothing was changed: "+
			"invite through another proxy", expelled)
	}
	return nil
}

// readmits reports whether the root may take back a keyspace from another proxy.
// It is checkHead but for the expiry, which may have passed since.
func (d *Directory) readmits(s *keyspace.State) bool {
	a, admitted, _ := d.State().Admission(s.ID())
	if s.ID() == d.tree || s.Version() == 0 {
		return admitted || s.ID() == d.tree
	}
	_, isMember, _ := s.Tree().Get(keyspace.MemberSpan().From)
	return admitted && isMember == (a.Kind == keyspace.KindProxy) && (!isMember || s.Head().Signer.Number == 1)
}
