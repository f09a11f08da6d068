// Package report presents replays as text, as JSON and as one HTML page.
package report

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/loko-dns/loko/traces/internal/tally"
)

// A Report is one or more comparisons. It is also their JSON.
type Report struct {
	Title string `json:"title"`
	// Setting says what was replayed, and on what.
	Setting  string    `json:"setting"`
	Sections []Section `json:"sections"`
	// Busiest lists the keyspaces with the most operations.
	Busiest []Keyspace `json:"busiest,omitempty"`
}

// A Section is runs that are to be compared.
type Section struct {
	Title   string         `json:"title,omitempty"`
	Note    string         `json:"note,omitempty"`
	Results []tally.Result `json:"results"`
}

// A Keyspace is a zone or a file. Its name comes from the log.
type Keyspace struct {
	Name       string `json:"name"`
	Operations int64  `json:"operations"`
	// Dominant is the proxy that is sent the most of them.
	Dominant string `json:"dominant_proxy"`
}

// A column gives one figure of a result, or "" where that was not measured.
type column struct {
	title  string
	figure func(tally.Result) string
}

func latency(h tally.Histogram, q float64) string {
	return when(h.Count() > 0, "%.2f", tally.Millis(h.Quantile(q)))
}

func when[T uint64 | float64](measured bool, format string, v T) string {
	if !measured {
		return ""
	}
	return fmt.Sprintf(format, v)
}

func count(n uint64) string { return when(n > 0, "%d", n) }

// quick is the bound by which the paper judges latency.
const quick = 100 * time.Millisecond

var columns = []column{
	{"reads", func(r tally.Result) string { return strconv.FormatUint(r.Reads.Count(), 10) }},
	{"median ms", func(r tally.Result) string { return latency(r.Reads, 0.5) }},
	{"p99 ms", func(r tally.Result) string { return latency(r.Reads, 0.99) }},
	{"<100 ms", func(r tally.Result) string { return when(r.Reads.Count() > 0, "%.1f%%", 100*r.Reads.Under(quick)) }},
	{"updates", func(r tally.Result) string { return count(r.Updates.Count()) }},
	{"update median ms", func(r tally.Result) string { return latency(r.Updates, 0.5) }},
	{"hops/read", func(r tally.Result) string { return when(r.Proxies > 0, "%.2f", r.HopsPerRead()) }},
	{"paused", func(r tally.Result) string { return when(r.Proxies > 0, "%.1f%%", 100*r.PausedShare()) }},
	{"messages/op", func(r tally.Result) string { return when(r.Messages > 0, "%.2f", r.MessagesPerOperation()) }},
	{"bytes/op", func(r tally.Result) string { return when(r.Bytes > 0, "%.0f", r.BytesPerOperation()) }},
	{"migrations", func(r tally.Result) string { return when(r.Proxies > 0, "%d", r.Migrations) }},
	{"failed", func(r tally.Result) string { return count(r.Failures) }},
	{"in no zone", func(r tally.Result) string { return count(r.Unserved) }},
	{"response codes", rcodes},
}

func rcodes(r tally.Result) string {
	var counts []string
	for _, name := range slices.Sorted(maps.Keys(r.Rcodes)) {
		counts = append(counts, fmt.Sprint(name, " ", r.Rcodes[name]))
	}
	return strings.Join(counts, ", ")
}

// Table returns a heading and a row for each result, without empty columns.
func (s Section) Table() [][]string {
	rows := [][]string{{""}}
	for _, r := range s.Results {
		rows = append(rows, []string{r.Label})
	}
	for _, c := range slices.Concat(columns, placementColumns) {
		if slices.ContainsFunc(s.Results, func(r tally.Result) bool { return c.figure(r) != "" }) {
			rows[0] = append(rows[0], c.title)
			for i, r := range s.Results {
				rows[i+1] = append(rows[i+1], c.figure(r))
			}
		}
	}
	return rows
}

// WriteText writes the tables.
func (r *Report) WriteText(w io.Writer) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, r.Setting)
	for _, s := range r.Sections {
		fmt.Fprintln(table)
		if s.Title != "" {
			fmt.Fprintf(table, "%s\n%s\n\n", s.Title, s.Note)
		}
		for _, row := range s.Table() {
			fmt.Fprintln(table, strings.Join(row, "\t"))
		}
	}
	return table.Flush()
}
