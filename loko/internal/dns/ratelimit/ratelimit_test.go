package ratelimit

import (
	"net/netip"
	"testing"
	"time"
)

func TestNetworksShareAnAllowance(t *testing.T) {
	for _, c := range [][3]string{{"192.0.2.1", "192.0.2.255", "192.0.3.1"}, {"2001:db8::1", "2001:db8:0:ff::2", "2001:db8:0:100::1"}} {
		l := New(10, 2)
		judge := func(addr string, now time.Duration) (verdicts [Drop + 1]int) {
			for range 1000 {
				verdicts[l.Check(netip.MustParseAddr(addr), time.Hour+now)]++
			}
			return verdicts
		}
		if v := judge(c[0], 0); v[Pass] != 10 || v[Slip] < 350 || v[Drop] < 350 {
			t.Errorf("%s: %v", c[0], v)
		}
		for _, step := range []struct {
			addr string
			now  time.Duration
			want int
		}{{c[1], 0, 0}, {c[2], 0, 10}, {c[0], time.Second / 2, 5}, {c[0], time.Minute, 10}} {
			if got := judge(step.addr, step.now)[Pass]; got != step.want {
				t.Errorf("%+v: %d passed", step, got)
			}
		}
	}
}
