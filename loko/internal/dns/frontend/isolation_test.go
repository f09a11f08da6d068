package frontend

import (
	"testing"
	"time"
)

func TestReadsResumeWithoutALease(t *testing.T) {
	f := newFixture(t)
	f.lease.Store(0)
	f.publish("cut-off=fail", Copy{AsOf: epoch})
	f.expect("udp", fail, failed)

	f.now.Add(int64(time.Second))
	f.expect("udp", nil, failed) // it starts a read, and does not wait for it
	f.succeed(<-f.reads)
	f.expect("udp", f.succeed, fromRead)
}
