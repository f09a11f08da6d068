//go:build linux

package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/loko-dns/loko/bench/internal/cpu"
	"github.com/loko-dns/loko/bench/internal/server"
	"github.com/loko-dns/loko/bench/internal/synthetic"
)

// A lab is what every measure needs: a scratch folder, and servers that run
// until the measure ends.
type lab struct {
	dir     string
	loko    server.Program
	servers []*server.Server
	ratios  []string // from the last report
}

// find returns the programs in a list with commas, and a row for each.
func (l *lab) find(ctx context.Context, names string) (programs []server.Program, rows []row, err error) {
	for name := range strings.SplitSeq(names, ",") {
		program := l.loko
		if name != server.Loko {
			if program, err = server.FindPeer(ctx, name); err != nil {
				return nil, nil, err
			}
		}
		programs, rows = append(programs, program), append(rows, row{program.Name, program.Version})
	}
	return programs, rows, nil
}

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

func (l *lab) start(ctx context.Context, program server.Program, o server.Options) (*server.Server, error) {
	o.Dir = l.dir
	return l.keep(program.Start(ctx, o))
}

// keep has a server that has just been started stopped when the measure ends.
func (l *lab) keep(s *server.Server, err error) (*server.Server, error) {
	if err == nil {
		l.servers = append(l.servers, s)
	}
	return s, err
}

func (l *lab) stopServers() {
	for _, s := range slices.Backward(l.servers) {
		s.Stop()
	}
	l.servers = nil
}

// startEdge runs a chain of LOKO proxies. Its end, the edge, is the given hops
// from the root and has the measured cores. The others share the client's.
func (l *lab) startEdge(ctx context.Context, o server.Options, hops int, c cores) (root, edge *server.Server, err error) {
	if root, err = l.start(ctx, l.loko, o); err != nil {
		return nil, nil, err
	}
	edge = root
	for hop := 1; hop <= hops; hop++ {
		on := c.client
		if hop == hops {
			on = c.measured
		}
		if edge, err = l.keep(root.Join(ctx, edge, on)); err != nil {
			return nil, nil, err
		}
	}
	return root, edge, root.Confine(c.client)
}

// publish prints a report under the conditions that it was taken in.
func (l *lab) publish(r *report, conditions string, args ...any) error {
	l.ratios = r.ratios()
	return r.write(os.Stdout, fmt.Sprintf(conditions, args...))
}

// cores divides the machine. The client's core is a measured one only if
// there is no other.
type cores struct{ all, measured, client []int }

func divideCores(workers int) (cores, error) {
	all, err := cpu.Allowed()
	if err != nil {
		return cores{}, err
	}
	if len(all) < max(workers, 2) {
		return cores{}, errors.New("this measure needs a core for each worker, and at least two")
	}
	return cores{all: all, measured: all[:workers], client: all[len(all)-1:]}, nil
}
