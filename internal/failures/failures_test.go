package failures

import (
	"net/netip"
	"testing"
	"testing/synctest"
	"time"
)

func TestAClientGetsABurstAndThenARate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		table := NewTable(Budget{Interval: time.Second, Burst: 10})
		address := netip.MustParseAddr("2001:db8::")
		failed := 0
		for range 600 {
			address = address.Next() // a new one in the same /64 gains nothing
			if table.Allows(address) {
				table.Charge(address, 1)
				failed++
			}
			time.Sleep(100 * time.Millisecond)
		}
		if failed != 70 {
			t.Errorf("%d failures were allowed in a minute", failed)
		}
	})
}

func TestOthersDoNotPayForAnOffender(t *testing.T) {
	table := NewTable(Budget{Interval: time.Hour, Burst: 1})
	offender := netip.MustParseAddr("192.0.2.0")
	table.Charge(offender, 5)
	refused := 0
	for other := offender.Next(); other.As4()[3] <= 100; other = other.Next() {
		if !table.Allows(other) {
			refused++
		}
	}
	if table.Allows(offender) || refused > 3 { // a few may share its bucket
		t.Errorf("the offender is allowed: %v, and %d of its neighbours are refused", table.Allows(offender), refused)
	}
}
