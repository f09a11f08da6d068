package scene

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"time"
)

// Limits on a topology. The overlay refuses paths of 255 proxies, and a chain of
// heads must leave room for the trees beneath them.
const (
	MaxProxies = 100_000
	maxRegions = 200
)

// fanOut is that of the tree beneath each head.
const fanOut = 3

// A Region is one place, and the proxies in it.
type Region struct {
	Name                string
	Latitude, Longitude float64
	// Proxies counts those beneath the region's head. If there are none, the head
	// takes clients itself.
	Proxies int
}

// A Proxy is one place in the tree.
type Proxy struct {
	Name string
	// Region and Parent are indexes. The root's parent is -1.
	Region, Parent int
	// Clients says whether clients send it requests.
	Clients bool
}

// A Topology is a tree of proxies. The root is first, and parents come before
// their children.
type Topology struct {
	Regions []Region
	Proxies []Proxy
}

// World returns the four regions of the paper's §5.3, as yet without proxies.
// The paper names only their continents.
func World() []Region {
	return []Region{
		{Name: "virginia", Latitude: 39, Longitude: -77},
		{Name: "california", Latitude: 37, Longitude: -122},
		{Name: "frankfurt", Latitude: 50, Longitude: 8},
		{Name: "tokyo", Latitude: 35, Longitude: 139},
	}
}

// Spread shares a number of proxies, heads included, evenly among regions. The
// paper's trees are Spread(76, World()) and, for NFS, Spread(17, World()[:1]).
func Spread(proxies int, regions []Region) (Topology, error) {
	if proxies < 1 || proxies > MaxProxies {
		return Topology{}, fmt.Errorf("a tree cannot have %d proxies: use 1 to %d", proxies, MaxProxies)
	}
	regions = slices.Clone(regions[:min(proxies, len(regions))])
	for i := range regions {
		regions[i].Proxies = (proxies - 1 - i) / len(regions)
	}
	return NewTopology(regions)
}

// NewTopology joins the regions' heads by a minimum spanning tree, rooted in the
// first, and puts a balanced ternary tree beneath each.
func NewTopology(regions []Region) (Topology, error) {
	if len(regions) == 0 {
		return Topology{}, errors.New("the topology has no region")
	}
	for i, r := range regions {
		if err := r.check(regions[:i]); err != nil {
			return Topology{}, err
		}
	}
	t := Topology{Regions: regions}
	t.joinHeads()
	for head := range regions {
		region, first := t.Proxies[head].Region, len(t.Proxies)
		for i := range regions[region].Proxies {
			parent := head
			if i >= fanOut {
				parent = first + i/fanOut - 1
			}
			t.Proxies = append(t.Proxies, Proxy{fmt.Sprintf("%s-%d", regions[region].Name, i+1), region, parent, true})
		}
	}
	return t, nil
}

// joinHeads is Prim's algorithm.
func (t *Topology) joinHeads() {
	joined := make([]bool, len(t.Regions))
	for next, parent := 0, -1; next >= 0; {
		joined[next] = true
		t.Proxies = append(t.Proxies, Proxy{t.Regions[next].Name + "-0", next, parent, t.Regions[next].Proxies == 0})
		next = -1
		shortest := math.Inf(1)
		for i, head := range t.Proxies {
			for j, r := range t.Regions {
				if d := miles(t.Regions[head.Region], r); !joined[j] && d < shortest {
					next, parent, shortest = j, i, d
				}
			}
		}
	}
}

// Delay returns how long a message takes from one proxy straight to another:
// half the round trip that the paper's regression line gives for their distance.
func (t Topology) Delay(a, b int) time.Duration {
	const millisPerMile, leastMillis = 0.019732193, 8.712212072
	distance := miles(t.Regions[t.Proxies[a].Region], t.Regions[t.Proxies[b].Region])
	micros := (millisPerMile*distance + leastMillis) / 2 * 1000
	return time.Duration(math.Round(micros)) * time.Microsecond
}

// Path returns the proxies from the root down to one.
func (t Topology) Path(proxy int) []int {
	var path []int
	for ; proxy >= 0; proxy = t.Proxies[proxy].Parent {
		path = append(path, proxy)
	}
	slices.Reverse(path)
	return path
}

// miles is the great-circle distance, by the haversine formula.
func miles(a, b Region) float64 {
	const earthRadius, radians = 3958.8, math.Pi / 180
	haversine := func(degrees float64) float64 { return (1 - math.Cos(degrees*radians)) / 2 }
	h := haversine(a.Latitude-b.Latitude) +
		math.Cos(a.Latitude*radians)*math.Cos(b.Latitude*radians)*haversine(a.Longitude-b.Longitude)
	return 2 * earthRadius * math.Asin(math.Sqrt(min(max(h, 0), 1)))
}
