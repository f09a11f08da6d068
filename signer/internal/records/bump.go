package records

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/loko-dns/loko/internal/dnsdata/serial"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/report"
	"github.com/loko-dns/loko/signer/internal/zoneedit"
)

// BumpSerial does the work of Signer.BumpSerial.
func (s *Service) BumpSerial(ctx context.Context, origin string, step uint32) (report.Result, error) {
	if step == 0 || step > serial.MaxStep {
		return report.Result{}, fmt.Errorf("a serial cannot advance by %d: give a step from 1 to %d",
			step, serial.MaxStep)
	}
	t, err := s.Finder.FindZone(ctx, origin)
	if err != nil {
		return report.Result{}, err
	}
	var finished zoneedit.Finished
	var stays error // why the serial does not advance
	spans := []keyspace.Span{zoneedit.SOASpan(t.Name), serial.Bumped.Span(), serial.Followed.Span()}
	result, err := s.Committer.Commit(ctx, t, spans, func(state *keyspace.State) ([]keyspace.Edit, error) {
		stays = nil
		soa, old, err := zoneedit.NextSOA(t.Name, state.Tree(), step)
		if err != nil {
			return nil, err
		}
		followed, err := serial.Followed.Read(state.Tree())
		if err != nil {
			return nil, err
		}
		// The history makes each bump's note differ from any other, lost ones too.
		history := state.History()
		note := serial.Bumped.Edit(old.Serial, history[:])
		finished, err = s.Finisher.Finish(t, zoneedit.Edit{
			Origin: t.Name, Tree: state.Tree(), Edits: []keyspace.Edit{soa},
		})
		presigned := errors.Is(err, zoneedit.ErrPresigned)
		switch {
		case err != nil && !presigned:
			return nil, err
		case followed.Is(old.Serial) && finished.Signing == zoneedit.SigningOff:
			stays = fmt.Errorf("the zone follows a primary, so its serial stays at %d: "+
				"raise it there above every secondary's, and they will get the whole zone", old.Serial)
		case presigned:
			stays = fmt.Errorf("the zone is presigned, so its serial stays at %d: sign its file with a serial "+
				"above every secondary's and apply that, and they will get the whole zone", old.Serial)
		default:
			return append(finished.Edits, note), nil
		}
		return []keyspace.Edit{note}, nil
	})
	if err != nil || stays != nil {
		return report.Result{}, cmp.Or(err, stays)
	}
	return finished.Describe(result), nil
}
