package signer

import (
	"context"
	"errors"
	"fmt"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/dnsdata/serial"
	"github.com/loko-dns/loko/keyspace"
)

// BumpSerial advances a zone's serial by a step from 1 to 2^31-1, and has every
// proxy send the whole zone to a secondary that holds an earlier serial. After a
// restore, that replaces whatever secondaries have under the serials that were lost.
//
// The serial of a presigned or followed zone is chosen elsewhere. It stays, and the
// error says where to raise it. Secondaries get the whole zone once that is done.
func (s *Signer) BumpSerial(ctx context.Context, origin string, step uint32) (Result, error) {
	if step == 0 || step > serial.MaxStep {
		return Result{}, fmt.Errorf("a serial cannot advance by %d: give a step from 1 to %d", step, serial.MaxStep)
	}
	t, err := s.findZone(ctx, origin)
	if err != nil {
		return Result{}, err
	}
	key, err := rrset.Key(t.name, dns.TypeSOA)
	if err != nil {
		return Result{}, err
	}
	var finished finishedEdit
	var stays error // why the serial does not advance
	spans := []keyspace.Span{keyspace.Key(key), serial.Bumped.Span(), serial.Followed.Span()}
	result, err := s.commit(ctx, t, spans, func(state *keyspace.State) ([]keyspace.Edit, error) {
		stays = nil
		soa, old, err := nextSOA(t.name, state.Tree(), step)
		if err != nil {
			return nil, err
		}
		followed, err := serial.Followed.Read(state.Tree())
		if err != nil {
			return nil, err
		}
		// The history makes each bump's note differ from any other, lost ones too.
		history := state.History()
		note := serial.Bumped.Edit(old.serial, history[:])
		finished, err = s.finish(t, zoneEdit{origin: t.name, tree: state.Tree(), edits: []keyspace.Edit{soa}})
		presigned := errors.Is(err, ErrPresigned)
		switch {
		case err != nil && !presigned:
			return nil, err
		case followed.Is(old.serial) && finished.signing == signingOff:
			stays = fmt.Errorf("the zone follows a primary, so its serial stays at %d: "+
				"raise it there above every secondary's, and they will get the whole zone", old.serial)
		case presigned:
			stays = fmt.Errorf("the zone is presigned, so its serial stays at %d: sign its file with a serial "+
				"above every secondary's and apply that, and they will get the whole zone", old.serial)
		default:
			return append(finished.edits, note), nil
		}
		return []keyspace.Edit{note}, nil
	})
	if err != nil {
		return Result{}, err
	}
	if stays != nil {
		return Result{}, stays
	}
	return finished.describe(result), nil
}
