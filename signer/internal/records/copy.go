package records

import (
	"context"
	"errors"
	"fmt"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/dnsdata/serial"
	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
	"github.com/loko-dns/loko/internal/format/view"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer/internal/apply"
	"github.com/loko-dns/loko/signer/internal/commit"
	"github.com/loko-dns/loko/signer/internal/dnssec"
	"github.com/loko-dns/loko/signer/internal/draft"
	"github.com/loko-dns/loko/signer/internal/edits"
	"github.com/loko-dns/loko/signer/internal/report"
	"github.com/loko-dns/loko/signer/internal/zoneedit"
)

// This file starts a view's zone from the public one, at its first edit.

var errStarted = errors.New("the view has the zone by now")

// locateOrCopy is [Service.locate], but a key holder gets a zone with no keyspace if the view lacks a public one.
func (s *Service) locateOrCopy(
	ctx context.Context, r Record, needsType bool,
) (name string, rrtype uint16, zone client.Zone, err error) {
	name, rrtype, zone, err = s.locate(ctx, r, needsType)
	if public, ok := errors.AsType[*view.PublicZoneError](err); ok && s.Finder.Keys.Editor() == nil {
		return name, rrtype, client.Zone{Origin: public.Origin}, nil
	}
	return name, rrtype, zone, err
}

// editCopy is [Service.editNames] for a zone that must first be copied into the view.
func (s *Service) editCopy(
	ctx context.Context, origin string, names []string, build edits.Builder,
) (report.Result, error) {
	public, err := s.readPublic(ctx, origin)
	if err != nil {
		return report.Result{}, err
	}
	// An edit that is refused must leave no copy behind.
	trial := draft.New(origin, public.Tree())
	e, err := build(trial)
	if err == nil {
		err = edits.Apply(trial, e)
	}
	if err != nil {
		return report.Result{}, err
	}
	copied, err := s.copyZone(ctx, origin, public.Tree())
	if err != nil {
		return report.Result{}, err
	}
	zone, err := s.Client.Zone(ctx, origin, commit.Linearizable)
	if errors.Is(err, client.ErrNoZone) {
		return report.Result{}, fmt.Errorf("zone %s is being added to view %s or removed from it, and nothing was "+
			"changed: try again, or if that was cut short, apply its file or remove it", origin, s.Finder.View())
	} else if err != nil {
		return report.Result{}, err
	}
	result, err := s.editNames(ctx, zone, names, build)
	if !copied {
		return result, err
	}
	notice := fmt.Sprintf("view %s now has a zone %s of its own, which began as an unsigned copy of the public one "+
		"and does not follow its changes", s.Finder.View(), origin)
	if err != nil {
		return result, fmt.Errorf("%w\n%s", err, notice)
	}
	result.Warnings = append([]string{notice}, result.Warnings...)
	return result, nil
}

func (s *Service) readPublic(ctx context.Context, origin string) (*keyspace.State, error) {
	zone, err := s.Client.InView("").Zone(ctx, origin, commit.Linearizable)
	if err != nil {
		return nil, err
	}
	return s.Client.Read(ctx, zone.Keyspace, commit.Linearizable, dnssec.WholeSpans()...)
}

// copyZone is false if somebody else has started the zone meanwhile.
func (s *Service) copyZone(ctx context.Context, origin string, public keyspace.Tree) (copied bool, _ error) {
	file, err := unsignedCopy(origin, public)
	if err != nil {
		return false, err
	}
	onlyNew := func(_ *apply.File, plan report.Result) error {
		// Whoever came first may have edited the zone since the directory was read.
		stored, err := zoneedit.StoredSerial(origin, plan.Diff.Before)
		if !plan.Created || stored.Set && plan.Changed {
			return errStarted
		}
		return err
	}
	_, err = s.Files.Apply(ctx, apply.Options{Approve: onlyNew}, file)
	if errors.Is(err, errStarted) {
		return false, nil
	}
	return err == nil, err
}

func unsignedCopy(origin string, public keyspace.Tree) (*apply.File, error) {
	records, err := public.Scan(keyspace.Prefix([]byte{rrset.ClassData}))
	if err != nil {
		return nil, err
	}
	zone := &zonefile.Zone{Origin: origin}
	for key, value := range records {
		if !dnssec.Owned(origin, key) {
			zone.Entries = append(zone.Entries, keyspace.Entry{Key: key, Value: dnssec.Unsigned(key, value)})
		}
	}
	last, err := zoneedit.StoredSerial(origin, public)
	if err != nil {
		return nil, err
	}
	// The view's secondaries hold the public zone under this serial, so no IXFR may start from it.
	others := []keyspace.Edit{serial.Bumped.Edit(last.Serial, nil)}
	steering, err := public.Scan(rrset.SteeringSpan())
	if err != nil {
		return nil, err
	}
	for key, value := range steering {
		others = append(others, keyspace.Edit{Key: key, Value: dnssec.Unsigned(key, value)})
	}
	return apply.Assembled(zone, others...), nil
}
