package scene

import (
	"fmt"
	"math"
	"reflect"
	"testing"

	"github.com/loko-dns/loko/internal/plan/placement"
	"github.com/loko-dns/loko/internal/testing/fuzztest"
)

func FuzzTopology(f *testing.F) {
	f.Add("# name latitude longitude proxies\r\nvirginia 39 -77.5 4\ntokyo, 35, 139, 0 # alone\n")
	file := fuzztest.NewFile(f, "topology")
	f.Fuzz(func(t *testing.T, text string) {
		got, err := ReadTopology(file.Holding(t, []byte(text)))
		if err != nil {
			return
		}
		names := map[string]bool{}
		for i, p := range got.Proxies {
			if p.Parent >= i || (p.Parent < 0) != (i == 0) || names[p.Name] || i >= MaxProxies || got.Delay(0, i) <= 0 {
				t.Fatalf("proxy %d is %+v", i, p)
			}
			names[p.Name] = true
		}
		var written []byte
		for _, r := range got.Regions {
			written = fmt.Appendln(written, r.Name, r.Latitude, r.Longitude, r.Proxies)
		}
		if again, err := ReadTopology(file.Holding(t, written)); err != nil || !reflect.DeepEqual(again, got) {
			t.Fatalf("%+v came back as %+v, %v", got.Regions, again.Regions, err)
		}
	})
}

// The rules are package placement's. They are here to share a build.
func FuzzPlacementRule(f *testing.F) {
	f.Add("cloud:*=0.09", "cloud=4", "1000")
	sites := []placement.Site{{Name: "a", Region: "cloud"}, {Name: "b"}}
	f.Fuzz(func(t *testing.T, link, share, capacity string) {
		terms, err := placement.NewTerms(placement.Options{
			Budget: 1, LinkPrices: []string{link}, StoragePrices: []string{share}, Shares: []string{share}, Capacities: []string{capacity},
		})
		if err != nil {
			return
		}
		numbers := append(terms.Allowances(sites), terms.LinkPrice(sites[0], sites[1]), terms.StoragePrice(sites[0]), float64(terms.Capacity(sites[0])))
		for _, n := range numbers {
			if n < 0 || math.IsNaN(n) || math.IsInf(n, 0) {
				t.Fatalf("the solver would be given %v", numbers)
			}
		}
	})
}
