package report

import (
	_ "embed"
	"fmt"
	"html/template"
	"io"
	"math"
	"strconv"
	"strings"

	"github.com/loko-dns/loko/traces/internal/tally"
)

//go:embed page.html
var pageText string

var page = template.Must(template.New("page").Funcs(template.FuncMap{"colour": colour}).Parse(pageText))

// WriteHTML writes a page that needs no script and no other file.
func (r *Report) WriteHTML(w io.Writer) error { return page.Execute(w, r) }

// colour returns the class of a result's line, and of its mark in the table.
func colour(i int) string { return fmt.Sprintf("c%d d%d", i%6, i/6%2) }

// The plotted area of a chart, and the latency at its left edge.
const (
	chartWidth, chartHeight = 400, 200
	leastMillis             = 0.01
)

// A Chart is cumulative distributions of latency, on a logarithmic axis.
type Chart struct {
	Title string
	Ticks []Tick
	// Paths holds the SVG path of each result, which may be empty.
	Paths []string
}

// A Tick marks a power of ten.
type Tick struct {
	X     float64
	Label string
}

// Charts returns one for reads and one for updates, if there were any.
func (s Section) Charts() (charts []Chart) {
	var reads, updates []tally.Histogram
	for _, r := range s.Results {
		reads, updates = append(reads, r.Reads), append(updates, r.Updates)
	}
	for _, c := range []Chart{plot("Reads", reads), plot("Updates", updates)} {
		if c.Paths != nil {
			charts = append(charts, c)
		}
	}
	return charts
}

func plot(title string, histograms []tally.Histogram) Chart {
	var all tally.Histogram
	for _, h := range histograms {
		all.Merge(h)
	}
	c := Chart{Title: title}
	if all.Count() == 0 {
		return c
	}
	decade := func(millis float64) float64 { return math.Log10(max(millis, leastMillis)) }
	low := math.Floor(decade(tally.Millis(all.Quantile(0))))
	high := max(math.Ceil(decade(tally.Millis(all.Max()))), low+1)
	x := func(decades float64) float64 { return math.Round(10*chartWidth*max(decades-low, 0)/(high-low)) / 10 }
	for d := low; d <= high; d++ {
		c.Ticks = append(c.Ticks, Tick{x(d), strconv.FormatFloat(math.Pow10(int(d)), 'f', -1, 64)})
	}
	for _, h := range histograms {
		var path strings.Builder
		for i, p := range h.CDF() {
			if i == 0 {
				fmt.Fprintf(&path, "M0 %d", chartHeight)
			}
			fmt.Fprintf(&path, "H%vV%.1f", x(decade(p.Millis)), chartHeight*(1-p.Share))
		}
		c.Paths = append(c.Paths, path.String())
	}
	return c
}
