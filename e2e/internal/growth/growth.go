// Package growth watches a proxy's /metrics and memory for what a leak would raise.
package growth

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"
)

const (
	interval = time.Second
	mib      = 1 << 20
)

// gauges lists what must not grow. Slack allows for the proxy's place in the tree.
var gauges = []struct {
	name, metric string
	unit, slack  float64
}{
	{"goroutines", "go_goroutines", 1, 15},
	{"descriptors", "process_open_fds", 1, 15},
	// The collector aims at twice what it last found alive, which includes the ballast.
	// A change of role empties the overlay's caches, which hold up to 3 MiB.
	{"live heap MiB", "go_memstats_next_gc_bytes", 2 * mib, 4},
	{"resident MiB", "RssAnon:", 1 << 10, 16},
	// Raft's log takes 8 MiB before it is first compacted, and several times that in pages.
	{"mapped files MiB", "RssFile:", 1 << 10, 32},
}

// A Sample is a proxy's metrics at one time.
type Sample struct {
	At      time.Time
	Metrics map[string]float64
}

// Watch samples a proxy until ctx ends. It skips the times when there is no answer.
func Watch(ctx context.Context, apiURL string, pid int) (samples []Sample) {
	client := &http.Client{Timeout: 5 * interval, Transport: &http.Transport{DisableCompression: true}}
	defer client.CloseIdleConnections()
	for {
		if response, err := client.Get(apiURL + "/metrics"); err == nil {
			status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", pid)) // Compare misses what it lacks
			if metrics, err := parse(io.MultiReader(bytes.NewReader(status), response.Body)); err == nil && response.StatusCode == http.StatusOK {
				samples = append(samples, Sample{time.Now(), metrics})
			}
			response.Body.Close()
		}
		select {
		case <-ctx.Done():
			return samples
		case <-time.After(interval):
		}
	}
}

// parse keeps the gauges, and the two metrics that give the proxy's place.
func parse(r io.Reader) (map[string]float64, error) {
	metrics := map[string]float64{}
	wanted := []string{"loko_root", "loko_children"}
	for _, g := range gauges {
		wanted = append(wanted, g.metric)
	}
	lines := bufio.NewScanner(r)
	for lines.Scan() {
		if words := strings.Fields(lines.Text()); len(words) > 1 && slices.Contains(wanted, words[0]) {
			metrics[words[0]], _ = strconv.ParseFloat(words[1], 64)
		}
	}
	return metrics, lines.Err()
}

// Compare describes each gauge's floor in the first and the last third of the
// samples. Load and faults come and go, but only a leak lifts the floor. The error
// names the gauges that grew.
func Compare(samples []Sample) (summary string, err error) {
	third := len(samples) / 3
	if third == 0 {
		return "", errors.New("too few samples")
	}
	var parts []string
	for _, g := range gauges {
		early, late := floor(samples[:third], g.metric)/g.unit, floor(samples[len(samples)-third:], g.metric)/g.unit
		parts = append(parts, fmt.Sprintf("%s %.3g to %.3g", g.name, early, late))
		if early == 0 {
			err = errors.Join(err, fmt.Errorf("the samples lack %s", g.metric))
		} else if late > early+g.slack {
			err = errors.Join(err, fmt.Errorf("%s grew from %.4g to %.4g", g.name, early, late))
		}
	}
	return strings.Join(parts, ", "), err
}

func floor(samples []Sample, metric string) float64 {
	least := samples[0].Metrics[metric]
	for _, s := range samples {
		least = min(least, s.Metrics[metric])
	}
	return least
}
