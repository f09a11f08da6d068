package frontend

import (
	"sync/atomic"
	"time"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/dns/question"
)

// retryEvery is how often an isolated proxy tries a read that no query waits for.
const retryEvery = time.Second

// isolation remembers that reads fail, so that each query need not wait to find out.
type isolation struct {
	// failedLease is the lease during or after which a read last failed, or -1.
	failedLease atomic.Int64
	nextRetry   atomic.Int64
}

func (i *isolation) noteFailure(source Source) {
	i.nextRetry.Store(int64(source.Now() + retryEvery))
	i.failedLease.Store(int64(source.Lease()))
}

func (i *isolation) end() { i.failedLease.Store(-1) }

// isolated reports whether a read has failed, and since then no lease has come and
// no retry has succeeded. A proxy on probation has no lease, but its reads succeed.
func (f *Frontend) isolated(lease leaseSnapshot, id keyspace.ID, level keyspace.Level) bool {
	i := &f.isolation
	if lease.valid() || i.failedLease.Load() != int64(lease.expires) {
		return false
	}
	due := i.nextRetry.Load()
	if int64(lease.now) >= due && i.nextRetry.CompareAndSwap(due, int64(lease.now+retryEvery)) {
		f.source.Read(id, level, question.Policy, 1, func(_ *keyspace.State, err error) {
			if err == nil {
				i.end()
			}
		})
	}
	return true
}
