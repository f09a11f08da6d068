package paper

import "testing"

func TestEveryFigureIsFilled(t *testing.T) {
	if testing.Short() {
		t.Skip("makes every run")
	}
	var finished bool
	figures, err := Run(t.Context(), Options{Operations: 300, Progress: func(done, total int64) { finished = done == total }})
	if err != nil || len(figures) != 7 || !finished {
		t.Fatalf("got %d figures, finished %t: %v", len(figures), finished, err)
	}
	for _, f := range figures {
		for _, p := range f.Points {
			want := dnsProxies
			if p.run.nfs {
				want = nfsProxies
			}
			if r := p.Result; r.Reads.Count() == 0 || r.Messages == 0 || r.Failures > 0 || r.Proxies != want {
				t.Errorf("%s, %s: %d reads, %d messages and %d failures on %d proxies", f.Name, r.Label, r.Reads.Count(), r.Messages, r.Failures, r.Proxies)
			}
		}
	}
}
