// Package zones reads and plans many zone files at once.
package zones

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/loko-dns/loko/signer"
)

const (
	// maxFaultyFiles is how many files' errors are worth reading at once.
	maxFaultyFiles     = 20
	maxConcurrentPlans = 32
)

// MaxQuietLoss is the percentage of a zone that a file may remove without the
// user's consent. More than that suggests a truncated file, or the wrong one.
const MaxQuietLoss = 30

// Read reads zone files in parallel. It fails if any is faulty, or if two hold
// the same zone. Those files are then nil, and the others are still returned.
func Read(ctx context.Context, paths []string, origin string) ([]*signer.ZoneFile, error) {
	files, errs := make([]*signer.ZoneFile, len(paths)), make([]error, len(paths))
	var group errgroup.Group
	group.SetLimit(runtime.GOMAXPROCS(0))
	for i, path := range paths {
		group.Go(func() error {
			if ctx.Err() == nil {
				files[i], errs[i] = signer.ReadZoneFile(path, origin)
			}
			return ctx.Err()
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}

	var faults []error
	holders := make(map[string]int, len(files))
	for i, file := range files {
		if errs[i] != nil {
			faults = append(faults, errs[i])
		} else if other, ok := holders[file.Origin()]; ok {
			faults = append(faults, fmt.Errorf("%s and %s both hold zone %s: give only one",
				paths[other], paths[i], file.Origin()))
			files[other] = nil
			files[i] = nil
		} else {
			holders[file.Origin()] = i
		}
	}
	return files, JoinFaults(faults)
}

// JoinFaults joins as many files' errors as are worth reading, and counts the rest.
func JoinFaults(faults []error) error {
	if more := len(faults) - maxFaultyFiles; more > 0 {
		faults = append(faults[:maxFaultyFiles], fmt.Errorf("faulty files that are not listed: %d", more))
	}
	return errors.Join(faults...)
}

// Plan returns the plan for each file, in order.
func Plan(ctx context.Context, s *signer.Signer, files []*signer.ZoneFile) ([]signer.Result, error) {
	plans := make([]signer.Result, len(files))
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(maxConcurrentPlans)
	for i, file := range files {
		group.Go(func() (err error) {
			plans[i], err = s.Plan(ctx, file)
			return err
		})
	}
	return plans, group.Wait()
}

// KeyLoss says what it means that something, such as a file, replaces a zone's DNSSEC keys.
func KeyLoss(what, origin string) string {
	return fmt.Sprintf("%s replaces the DNSSEC keys of %s, so that validating resolvers reject it while its parent "+
		"has only the old DS record (`loko dnssec import` keeps the keys of a zone that is applied as it is signed)",
		what, origin)
}

// Question returns what the user must agree to before a file is applied, or "".
func Question(path string, file *signer.ZoneFile, plan signer.Result, merged bool) string {
	var harms []string
	if loss, large := Loss(path, file, plan, merged); large {
		harms = append(harms, loss)
	}
	if plan.ReplacesKeys {
		harms = append(harms, KeyLoss(path, plan.Name))
	}
	return strings.Join(harms, ", and ")
}

// Loss says how many records a file would remove, if any. If that is a large share,
// it is not applied without asking. The share of a merged file is of its own records,
// however many others the zone has.
func Loss(path string, file *signer.ZoneFile, plan signer.Result, merged bool) (text string, large bool) {
	if plan.Created {
		return "", false
	}
	lost, present := loss(file, plan)
	if lost == 0 {
		return "", false
	}
	text = fmt.Sprintf("%s removes %d of the %d records of %s", path, lost, present, plan.Name)
	if merged {
		text = fmt.Sprintf("%s removes %d of its %d records from %s", path, lost, present, plan.Name)
	}
	return text, lost*100 > present*MaxQuietLoss
}

// loss returns how many of a zone's present records a file would remove and not
// replace. A record that gives way to another of its name and type is not lost.
func loss(file *signer.ZoneFile, plan signer.Result) (lost, present int) {
	added, removed := plan.Diff.Count()
	present = file.Records() - plan.Ignored - added + removed
	if removed == 0 {
		return 0, present
	}
	type rrset struct {
		name   string
		rrtype uint16
	}
	shrinkage := make(map[rrset]int)
	for rr, added := range plan.Diff.All() {
		set := rrset{strings.ToLower(rr.Header().Name), rr.Header().Rrtype}
		if added {
			shrinkage[set]--
		} else {
			shrinkage[set]++
		}
	}
	for _, n := range shrinkage {
		lost += max(n, 0)
	}
	return lost, present
}
