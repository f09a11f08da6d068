package directory

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/loko-dns/loko/internal/dnsdata/serial"
	"github.com/loko-dns/loko/internal/edit/author"
	"github.com/loko-dns/loko/internal/edit/once"
	"github.com/loko-dns/loko/internal/format/view"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer/internal/commit"
	"github.com/loko-dns/loko/signer/internal/draft"
	"github.com/loko-dns/loko/signer/internal/keyring"
	"github.com/loko-dns/loko/signer/internal/report"
	"github.com/loko-dns/loko/signer/internal/zoneedit"
)

// RemoveZone does the work of Signer.RemoveZone.
func (o *Operator) RemoveZone(ctx context.Context, origin string) (report.Result, error) {
	name, err := keyring.Canonical(keyring.Absolute(origin))
	if err != nil {
		return report.Result{}, err
	}
	name, _ = o.Finder.qualify(name) // it is a zone's
	origin, in := view.Split(name)
	own, err := o.Finder.KeyspaceID(ctx, name)
	if err != nil && !errors.Is(err, keyring.ErrNotOwner) { // the directory's working key will do
		return report.Result{}, err
	}
	var result report.Result
	spans := append(WholeSpans(), serial.Removed(origin).Span())
	unbound, err := o.Edit(ctx, spans, func(d keyspace.Directory) ([]keyspace.Edit, error) {
		result = report.Result{Name: origin, Keyspace: own}
		bound, ok, err := in.Zone(d, origin)
		if err != nil || !ok || bound == own {
			return []keyspace.Edit{in.Unbind(origin)}, err
		}
		result.Keyspace = bound
		// Another owner must not be able to stay by making the zone unreadable.
		note, err := directoryNote(ctx, o.Client, origin, bound)
		if err != nil {
			warning := fmt.Sprintf("the serial of %s is not kept, so give the zone a greater one if it comes back: %v",
				origin, err)
			result.Warnings = []string{warning}
		}
		return append(note, in.Unbind(origin), keyspace.Expel(bound)), nil
	})
	if err != nil {
		return report.Result{}, err
	}
	if result.Keyspace == own {
		result, err = o.empty(ctx, own)
		if err != nil && !errors.Is(err, client.ErrNoKeyspace) {
			return report.Result{}, fmt.Errorf("zone %s is no longer served, but its data remains: remove it again: %w",
				origin, err)
		}
	}
	result.Changed = result.Changed || unbound.Changed
	if !result.Changed {
		return report.Result{}, fmt.Errorf("%w: this tree does not serve %s", client.ErrNoZone, name)
	}
	return result, nil
}

// empty deletes all that a keyspace holds but its verdicts, and a private zone's policy
// and serial. It stays admitted, so that if the zone comes back its history goes on, no
// edit applies again, and it is no more public.
func (o *Operator) empty(ctx context.Context, id keyspace.ID) (report.Result, error) {
	t, err := o.Finder.FindID(ctx, id)
	if err != nil {
		return report.Result{}, err
	}
	// The zone is unbound by now, so no secondary can get a later serial than this.
	note, err := directoryNote(ctx, o.Client, t.Name, id)
	if err == nil && len(note) > 0 {
		_, err = o.Put(ctx, note...)
	}
	if err != nil && !errors.Is(err, keyspace.ErrPrivate) {
		return report.Result{}, err
	}
	everything := []keyspace.Span{{}}
	return o.Committer.Commit(ctx, t, everything, func(state *keyspace.State) ([]keyspace.Edit, error) {
		edits, err := draft.Replace(state.Tree(), everything, nil)
		edits = slices.DeleteFunc(edits, func(e keyspace.Edit) bool {
			return once.Span().Contains(e.Key) || author.Span().Contains(e.Key)
		})
		if err != nil || !state.Private() {
			return edits, err
		}
		edits = slices.DeleteFunc(edits, func(e keyspace.Edit) bool {
			return keyspace.PolicySpan().Contains(e.Key) || serial.RemovedSpan().Contains(e.Key)
		})
		last, err := zoneedit.StoredSerial(t.Name, state.Tree())
		return append(edits, removedNote(t.Name, last)...), err
	})
}

// readSerial reads the serial in a zone's keyspace, which need not be served.
func readSerial(
	ctx context.Context, c *client.Client, origin string, id keyspace.ID,
) (_ serial.Mark, private bool, _ error) {
	state, err := c.Read(ctx, id, commit.Linearizable, zoneedit.SOASpan(origin), keyspace.PolicySpan())
	if err != nil {
		return serial.Mark{}, false, err
	}
	stored, err := zoneedit.StoredSerial(origin, state.Tree())
	return stored, state.Private(), err
}

// removedNote returns the note of a zone's last serial, if it has one.
func removedNote(origin string, last serial.Mark) []keyspace.Edit {
	if !last.Set {
		return nil
	}
	return []keyspace.Edit{serial.Removed(origin).Edit(last.Serial, nil)}
}

// directoryNote is removedNote for the directory. Anybody can read that, so for a
// private zone the error is [keyspace.ErrPrivate].
func directoryNote(ctx context.Context, c *client.Client, origin string, id keyspace.ID) ([]keyspace.Edit, error) {
	last, private, err := readSerial(ctx, c, origin, id)
	if private {
		return nil, keyspace.ErrPrivate
	}
	return removedNote(origin, last), err
}

// ReadRemoved returns the last serial of a zone that was removed and is not back.
func ReadRemoved(ctx context.Context, c *client.Client, origin string) (serial.Mark, error) {
	if c.View() != "" { // a private zone keeps its own
		return serial.Mark{}, nil
	}
	note := serial.Removed(origin)
	directory, err := c.Directory(ctx, commit.Linearizable, note.Span(), keyspace.ZoneSpans(origin)[0])
	if err != nil {
		return serial.Mark{}, err
	}
	_, bound, err := directory.Zone(origin)
	if err != nil || bound {
		return serial.Mark{}, err
	}
	return note.Read(directory.Tree())
}

// checkReturning refuses to serve a removed zone from a keyspace with a lower
// serial, such as that of the owner before last.
func checkReturning(ctx context.Context, c *client.Client, origin string, id keyspace.ID) error {
	removed, err := ReadRemoved(ctx, c, origin)
	if err != nil || !removed.Set {
		return err
	}
	stored, _, err := readSerial(ctx, c, origin, id)
	if err != nil || !stored.Set || !serial.After(removed.Serial, stored.Serial) {
		return err
	}
	return fmt.Errorf("zone %s was removed at serial %d, and keyspace %s has %d, which secondaries would ignore: "+
		"have its owner apply a file with a greater serial, then admit it again",
		origin, removed.Serial, id, stored.Serial)
}
