//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/loko-dns/loko/bench/internal/server"
	"github.com/loko-dns/loko/bench/internal/synthetic"
)

// A lab is what every measure needs: a scratch folder and the programs to compare.
type lab struct {
	dir      string
	programs []server.Program
}

func openLab(ctx context.Context, names string) (*lab, error) {
	dir, err := os.MkdirTemp("", "loko-bench-")
	if err != nil {
		return nil, err
	}
	l := &lab{dir: dir}
	for name := range strings.SplitSeq(names, ",") {
		program, err := server.Find(ctx, name, dir)
		if err != nil {
			return nil, errors.Join(err, l.close())
		}
		l.programs = append(l.programs, program)
	}
	return l, nil
}

func (l *lab) close() error { return os.RemoveAll(l.dir) }

// write saves the zones as files.
func (l *lab) write(zones ...synthetic.Zone) ([]server.ZoneFile, error) {
	files := make([]server.ZoneFile, len(zones))
	for i, z := range zones {
		files[i] = server.ZoneFile{Origin: z.Origin, Path: filepath.Join(l.dir, z.Origin+"zone")}
		if err := os.WriteFile(files[i].Path, z.Text(), 0o600); err != nil {
			return nil, err
		}
	}
	return files, nil
}

// inTurns calls f for each program in each run. Each run starts with the next
// program, so that none always enjoys or suffers going first.
func (l *lab) inTurns(runs int, f func(program int) (progress string, err error)) error {
	for run := range runs {
		for turn := range l.programs {
			i := (run + turn) % len(l.programs)
			progress, err := f(i)
			if err != nil {
				return fmt.Errorf("%s: %w", l.programs[i].Name, err)
			}
			fmt.Fprintf(os.Stderr, "run %d of %d, %s: %s\n", run+1, runs, l.programs[i].Name, progress)
		}
	}
	return nil
}
