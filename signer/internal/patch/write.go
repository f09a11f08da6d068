package patch

import (
	"bufio"
	"fmt"
	"io"
	"slices"

	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
	"github.com/loko-dns/loko/internal/edit/base"
	"github.com/loko-dns/loko/internal/format/view"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/edits"
)

// MaxPlanSize bounds a plan file, in bytes.
const MaxPlanSize = 256 << 20

const (
	heading = "loko plan"
	format  = "1"
	newZone = "new"
)

// A Plan is patches to distinct zones of one tree. docs/reference/merging.md sets out its text,
// which holds nothing that a reviewer cannot read.
type Plan struct {
	Tree    keyspace.ID
	View    view.Name
	Patches []*Patch
}

// Write writes the plan's text.
func (plan Plan) Write(w io.Writer) error {
	out := bufio.NewWriter(&boundedWriter{w, MaxPlanSize})
	fmt.Fprintf(out, "%s %s\ntree %s\n", heading, format, plan.Tree)
	if plan.View != view.Public {
		fmt.Fprintf(out, "view %s\n", plan.View)
	}
	for _, p := range plan.Patches {
		p.writeHeader(out)
		for _, s := range p.Sets {
			if err := s.write(out); err != nil {
				return err
			}
		}
		if err := p.writeBase(out); err != nil {
			return err
		}
	}
	fmt.Fprint(out, "\nend\n")
	return out.Flush()
}

func (p *Patch) writeHeader(w io.Writer) {
	id := p.Keyspace.String()
	if p.Keyspace == (keyspace.ID{}) {
		id = newZone
	}
	fmt.Fprintf(w, "\nzone %s %s\nsource %+q\n", id, p.Origin, p.Source)
	if p.Start != nil {
		fmt.Fprintf(w, "dnssec %d\n", *p.Start)
	}
	if p.OnlyBy != nil {
		fmt.Fprintf(w, "author %+q\n", *p.OnlyBy)
	}
	if p.Export != (base.Digest{}) {
		fmt.Fprintf(w, "export %x\n", p.Export[:])
	}
}

func (s Set) write(w io.Writer) error {
	before, err := Lines(s.Key, s.Before)
	if err != nil {
		return err
	}
	after, err := Lines(s.Key, s.After)
	for _, line := range before {
		sign := "-"
		if slices.Contains(after, line) {
			sign = "="
		}
		fmt.Fprintln(w, sign, line)
	}
	for _, line := range after {
		if !slices.Contains(before, line) {
			fmt.Fprintln(w, "+", line)
		}
	}
	return err
}

func (p *Patch) writeBase(w io.Writer) error {
	for _, e := range p.Base {
		lines, err := Lines(e.Key, e.Value)
		if err != nil {
			return err
		}
		for _, line := range lines {
			fmt.Fprintln(w, "remember", line)
		}
		if len(lines) == 0 {
			fmt.Fprintln(w, "forget", edits.Describe(e.Key))
		}
	}
	return nil
}

// Lines returns the records of a stored RRset, which may be empty, as a zone file has them.
func Lines(key, value []byte) (lines []string, _ error) {
	records, err := Decode(key, value)
	for _, rr := range records {
		lines = append(lines, zonefile.Format(rr))
	}
	return lines, err
}

// A boundedWriter refuses a plan that could not be read again.
type boundedWriter struct {
	io.Writer
	room int
}

func (w *boundedWriter) Write(b []byte) (int, error) {
	if w.room -= len(b); w.room < 0 {
		return 0, fmt.Errorf("%w: a plan may take %d MiB: apply the file itself", keyspace.ErrTooLarge, MaxPlanSize>>20)
	}
	return w.Writer.Write(b)
}
