package scene

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"strconv"
	"strings"

	"github.com/loko-dns/loko/internal/charset"
)

// regionName leaves room for a proxy's number in one DNS label.
var regionName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9-]{0,47}$`)

// ReadTopology reads a file that gives a region on each line, the root's first:
//
//	# name     latitude longitude proxies
//	virginia   39       -77       18
func ReadTopology(path string) (Topology, error) {
	text, err := readText(path)
	if err != nil {
		return Topology{}, fmt.Errorf("cannot read the topology: %w", err)
	}
	var regions []Region
	for i, line := range strings.Split(text, "\n") {
		line, _, _ = strings.Cut(line, "#")
		fields := strings.Fields(strings.ReplaceAll(line, ",", " "))
		if len(fields) == 0 {
			continue
		}
		r, err := parseRegion(fields)
		if err == nil {
			err = r.check(regions)
		}
		if err != nil {
			return Topology{}, fmt.Errorf("%s:%d: %w", path, i+1, err)
		}
		regions = append(regions, r)
	}
	if len(regions) == 0 {
		return Topology{}, fmt.Errorf("%s has no region: %w", path, errRegionLine)
	}
	return NewTopology(regions)
}

var errRegionLine = errors.New(`write NAME LATITUDE LONGITUDE PROXIES, such as "tokyo 35 139 18"`)

func parseRegion(fields []string) (r Region, err error) {
	if len(fields) != 4 {
		return r, fmt.Errorf("the line has %d fields: %w", len(fields), errRegionLine)
	}
	r.Name = fields[0]
	for i, degrees := range []*float64{&r.Latitude, &r.Longitude} {
		if *degrees, err = strconv.ParseFloat(fields[i+1], 64); err != nil {
			return r, fmt.Errorf("%.32q is not a number of degrees: %w", fields[i+1], errRegionLine)
		}
	}
	if r.Proxies, err = strconv.Atoi(fields[3]); err != nil {
		return r, fmt.Errorf("%.32q is not a number of proxies: %w", fields[3], errRegionLine)
	}
	return r, nil
}

// check reports whether the region can follow the earlier ones.
func (r Region) check(earlier []Region) error {
	room := MaxProxies - 1
	for _, other := range earlier {
		if strings.EqualFold(other.Name, r.Name) {
			return fmt.Errorf("region %s is given twice: rename one", r.Name)
		}
		room -= 1 + other.Proxies
	}
	switch {
	case !regionName.MatchString(r.Name):
		return fmt.Errorf("%.64q cannot name a region: use up to 48 letters, digits and hyphens", r.Name)
	case math.IsNaN(r.Latitude) || math.Abs(r.Latitude) > 90:
		return fmt.Errorf("region %s has latitude %v: use -90 to 90, and give it before the longitude",
			r.Name, r.Latitude)
	case math.IsNaN(r.Longitude) || math.Abs(r.Longitude) > 180:
		return fmt.Errorf("region %s has longitude %v: use -180 to 180", r.Name, r.Longitude)
	case r.Proxies < 0 || r.Proxies > room:
		return fmt.Errorf("region %s cannot have %d proxies: use 0 or more, and at most %d in the whole tree",
			r.Name, r.Proxies, MaxProxies)
	case len(earlier) >= maxRegions:
		return fmt.Errorf("there are more than %d regions: merge some", maxRegions)
	}
	return nil
}

// readText returns a file in any encoding of Unicode as UTF-8, with plain line ends.
func readText(path string) (string, error) {
	text, err := charset.ReadFile(path, charset.SmallFile)
	return strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(text), err
}
