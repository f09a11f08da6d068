package scene

import (
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
)

func TestPapersTree(t *testing.T) {
	tree, err := Spread(76, World())
	if err != nil {
		t.Fatal(err)
	}
	parents, children, serving := map[string]string{}, map[string]int{}, 0
	for _, p := range tree.Proxies[1:] {
		parents[p.Name] = tree.Proxies[p.Parent].Name
		if p.Clients {
			serving++
			children[parents[p.Name]]++
		}
	}
	for child, want := range map[string]string{
		"california-0": "virginia-0", "frankfurt-0": "virginia-0", "tokyo-0": "california-0",
		"tokyo-3": "tokyo-0", "tokyo-4": "tokyo-1", "tokyo-18": "tokyo-5",
	} {
		if parents[child] != want {
			t.Errorf("%s is under %s, want %s", child, parents[child], want)
		}
	}
	for name, n := range children {
		if n != fanOut {
			t.Errorf("%s has %d children in its region", name, n)
		}
	}
	if serving != 72 {
		t.Errorf("%d proxies take clients, want 72", serving)
	}
}

func TestDelayFollowsThePapersLine(t *testing.T) {
	tree, err := NewTopology([]Region{{"new-york", 40.71, -74.01, 1}, {"london", 51.51, -0.13, 0}})
	if err != nil {
		t.Fatal(err)
	}
	if got := 2 * tree.Delay(0, 2); got != 8712*time.Microsecond {
		t.Errorf("a round trip within a region takes %v", got)
	}
	if got := 2 * tree.Delay(0, 1); got.Round(time.Millisecond) != 77*time.Millisecond {
		t.Errorf("a round trip of 3,461 miles takes %v", got)
	}
}

func TestSpreadGivesTheNumberAskedFor(t *testing.T) {
	for _, n := range []int{1, 2, 4, 7, 17, 10_000} {
		if tree, err := Spread(n, World()); err != nil || len(tree.Proxies) != n {
			t.Errorf("asked for %d proxies, got %d: %v", n, len(tree.Proxies), err)
		}
	}
}

func readTopology(t *testing.T, text string) (Topology, error) {
	t.Helper()
	path := filepath.Join(t.TempDir(), "regions")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return ReadTopology(path)
}

func TestTopologyFileInAnyEncoding(t *testing.T) {
	want := []Region{{"oslo", 59.9, 10.7, 2}, {"lima", -12, -77, 0}}
	for _, e := range []encoding.Encoding{
		unicode.UTF8, unicode.UTF8BOM,
		unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.UseBOM),
		unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM), unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
	} {
		for _, end := range []string{"\n", "\r\n", "\r"} {
			text, _ := e.NewEncoder().String("oslo 59.9 10.7 2 # Norge på toppen" + end + end + "lima, -12, -77, 0")
			if got, err := readTopology(t, text); err != nil || !reflect.DeepEqual(got.Regions, want) {
				t.Errorf("%v with %q: got %v, %v", e, end, got.Regions, err)
			}
		}
	}
}

func TestBadTopologyFiles(t *testing.T) {
	for text, want := range map[string]string{
		"# nothing":                  "has no region",
		"a 1 2":                      ":1: the line has 3 fields",
		"a 1 2 3\nA 1 2 3":           ":2: region A is given twice",
		"a 139 35 3":                 "latitude 139",
		"a NaN 0 3":                  "latitude NaN",
		"a 0 181 3":                  "longitude 181",
		"a 35N 0 3":                  `"35N" is not a number of degrees`,
		"a 0 0 -1":                   "cannot have -1 proxies",
		"a 0 0 60000\nb 0 0 60000":   ":2: region b cannot have",
		"a 0 0 99999999999999999999": "not a number of proxies",
		"\x1b[2J 0 0 1":              `"\x1b[2J" cannot name a region`,
	} {
		if _, err := readTopology(t, text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}
