package edits

import (
	"fmt"
	"math"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/edit"
	"github.com/loko-dns/loko/internal/edit/base"
)

// checkContent refuses what is within an editor's grant, and would still harm the whole zone.
func checkContent(e edit.Edit) error {
	// Each mention of a key costs as much as its RRset is large, while the zone's other writers wait.
	seen := map[string]bool{}
	for _, c := range e.Conditions {
		if seen[string(c.Key)] {
			return fmt.Errorf("the edit has two conditions on %s: keep one", Describe(c.Key))
		}
		seen[string(c.Key)] = true
	}
	clear(seen)
	for _, op := range e.Ops {
		if base.IsOp(op) {
			continue
		}
		if seen[string(op.Key)] {
			return fmt.Errorf("the edit has two operations on %s: make them one", Describe(op.Key))
		}
		seen[string(op.Key)] = true
		if err := checkRecords(op); err != nil {
			return fmt.Errorf("%s: %w", Describe(op.Key), err)
		}
	}
	return nil
}

// checkRecords refuses a TTL that no zone file could hold. The draft checks the data.
func checkRecords(op edit.Op) error {
	if op.Kind == edit.Delete || op.Kind == edit.Remove || plainSpan.Contains(op.Key) {
		return nil
	}
	records, err := rrset.Decode(op.Key, op.Value)
	if err != nil {
		return err
	}
	for _, rr := range records {
		if ttl := rr.Header().Ttl; ttl > math.MaxInt32 { // RFC 2181 §8
			return fmt.Errorf("the TTL is %d, and the limit is %d", ttl, math.MaxInt32)
		}
	}
	return nil
}
