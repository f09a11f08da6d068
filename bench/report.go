//go:build linux

package main

import (
	"fmt"
	"io"
	"slices"
	"text/tabwriter"

	"github.com/loko-dns/loko/bench/internal/cpu"
	"github.com/loko-dns/loko/bench/internal/server"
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
	compare  bool // also give the first program's ratio to each other
}

// A report is a table with a row for each program.
type report struct {
	programs []server.Program
	columns  []column
	cells    [][]samples // by program, then column
}

func newReport(programs []server.Program, columns ...column) *report {
	r := &report{programs: programs, columns: columns}
	for range programs {
		r.cells = append(r.cells, make([]samples, len(columns)))
	}
	return r
}

// add records one run of a program, with a figure for each column.
func (r *report) add(program int, figures ...float64) {
	for i, figure := range figures {
		r.cells[program][i] = append(r.cells[program][i], figure)
	}
}

func (r *report) write(w io.Writer, conditions string) error {
	table := tabwriter.NewWriter(w, 0, 0, 3, ' ', 0)
	fmt.Fprintf(table, "%s\n%s. Median (least to greatest) of %d runs.\n\n", conditions, cpu.Describe(), len(r.cells[0][0]))
	for _, c := range r.columns {
		fmt.Fprintf(table, "\t%s", c.title)
	}
	for p, program := range r.programs {
		fmt.Fprintf(table, "\n%s %s", program.Name, program.Version)
		for i, c := range r.columns {
			fmt.Fprintf(table, "\t%s", r.cells[p][i].format(c.decimals))
		}
	}
	for p := 1; p < len(r.programs); p++ {
		fmt.Fprintf(table, "\n%s / %s", r.programs[0].Name, r.programs[p].Name)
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
