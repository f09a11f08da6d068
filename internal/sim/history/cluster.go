package history

import (
	"cmp"
	"slices"
	"time"
)

// checkClusterOrder decides Cluster-Order (Definition 3 of the WACCO paper) for
// the cluster and linearizable reads.
//
// It asks for a partition in which no cluster begins after one of a later
// version has first returned. When a version first returns is the same in every
// partition, and merging clusters only makes them begin sooner. So if any
// partition will do, the one with the largest clusters does.
func (o *object) checkClusterOrder() error {
	reads := o.readsAt(Cluster, Linearizable)
	newer := o.firstBeyond(slices.Concat(o.updates, reads))
	byVersion := make([][]Op, len(o.updates)+1)
	for _, r := range reads {
		byVersion[r.version] = append(byVersion[r.version], r.Op)
	}
	// A failed read is pending: its poll may have fetched any version for others.
	pending := slices.DeleteFunc(slices.Clone(o.failedReads), func(op Op) bool {
		return op.Kind != Cluster && op.Kind != Linearizable
	})
	for version, members := range byVersion {
		if _, found := lateRead(members, newer[version].Return); !found {
			continue
		}
		members = append(members, pending...)
		slices.SortStableFunc(members, func(a, b Op) int { return cmp.Compare(a.Call, b.Call) })
		if r, found := lateRead(members, newer[version].Return); found {
			return violated(ClusterOrder, "the cluster of %v began after %v", r, newer[version])
		}
	}
	return nil
}

// lateRead finds an answered read whose cluster begins after a deadline. The
// reads are in order of call, and those that overlap share a cluster.
func lateRead(reads []Op, deadline time.Duration) (Op, bool) {
	reach := deadline
	for _, r := range reads {
		if r.Call <= reach {
			reach = max(reach, r.Return)
		} else if r.Outcome == OK {
			return r, true
		}
	}
	return Op{}, false
}
