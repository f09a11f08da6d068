//go:build linux

package main

import (
	"fmt"
	"io"
	"os"
	"slices"
	"text/tabwriter"

	"github.com/loko-dns/loko/bench/internal/cpu"
)

// samples holds one figure from each run.
type samples []float64

func (s samples) median() float64 {
	sorted := slices.Sorted(slices.Values(s))
	return (sorted[(len(s)-1)/2] + sorted[len(s)/2]) / 2
}

// over divides run by run, which cancels the drift that both sides shared.
func (s samples) over(other samples) samples {
	ratios := make(samples, len(s))
	for i := range s {
		ratios[i] = s[i] / other[i]
	}
	return ratios
}

func (s samples) format(decimals int) string {
	return fmt.Sprintf("%.*f (%.*f to %.*f)", decimals, s.median(), decimals, slices.Min(s), decimals, slices.Max(s))
}

// A column is one quantity in a report.
type column struct {
	title    string
	decimals int
	compare  bool // also give the first row's ratio to each other
}

// A row is one of the things that a report compares.
type row struct{ name, version string }

// A report is a table of figures from several runs.
type report struct {
	rows    []row
	columns []column
	cells   [][]samples // by row, then column
}

func newReport(rows []row, columns ...column) *report {
	r := &report{rows: rows, columns: columns}
	for range rows {
		r.cells = append(r.cells, make([]samples, len(columns)))
	}
	return r
}

// add records one run of a row, with a figure for each column.
func (r *report) add(row int, figures ...float64) {
	for i, figure := range figures {
		r.cells[row][i] = append(r.cells[row][i], figure)
	}
}

// inTurns records what take gives for each row in each run. Each run starts
// with the next row, so that none always enjoys or suffers going first.
func (r *report) inTurns(runs int, take func(row int) ([]float64, error)) error {
	for run := range runs {
		for turn := range r.rows {
			i := (run + turn) % len(r.rows)
			figures, err := take(i)
			if err != nil {
				return fmt.Errorf("%s: %w", r.rows[i].name, err)
			}
			r.add(i, figures...)
			first := r.columns[0]
			fmt.Fprintf(os.Stderr, "run %d of %d, %s: %.*f %s\n", run+1, runs, r.rows[i].name, first.decimals, figures[0], first.title)
		}
	}
	return nil
}

// ratios returns a line of tab-separated cells for each comparison.
func (r *report) ratios() (lines []string) {
	for p := 1; p < len(r.rows); p++ {
		for i, c := range r.columns {
			if c.compare {
				ratio := r.cells[0][i].over(r.cells[p][i]).format(2)
				lines = append(lines, fmt.Sprintf("%s\t%s / %s\t%s", c.title, r.rows[0].name, r.rows[p].name, ratio))
			}
		}
	}
	return lines
}

func (r *report) write(w io.Writer, conditions string) error {
	table := tabwriter.NewWriter(w, 0, 0, 3, ' ', 0)
	fmt.Fprintf(table, "%s\n%s. Median (least to greatest) of %d runs.\n\n", conditions, cpu.Describe(), len(r.cells[0][0]))
	for _, c := range r.columns {
		fmt.Fprintf(table, "\t%s", c.title)
	}
	for p, row := range r.rows {
		fmt.Fprintf(table, "\n%s %s", row.name, row.version)
		for i, c := range r.columns {
			fmt.Fprintf(table, "\t%s", r.cells[p][i].format(c.decimals))
		}
	}
	for p := 1; p < len(r.rows); p++ {
		fmt.Fprintf(table, "\n%s / %s", r.rows[0].name, r.rows[p].name)
		for i, c := range r.columns {
			fmt.Fprint(table, "\t")
			if c.compare {
				fmt.Fprint(table, r.cells[0][i].over(r.cells[p][i]).format(2))
			}
		}
	}
	fmt.Fprintln(table)
	return table.Flush()
}
