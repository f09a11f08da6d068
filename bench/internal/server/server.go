//go:build linux

// Package server runs the name servers under test as real processes on loopback.
package server

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"time"

	"github.com/loko-dns/loko/bench/internal/cpu"
)

const (
	startTimeout = 5 * time.Minute
	pollInterval = 10 * time.Millisecond
	// logTail is how much of a server's output an error quotes.
	logTail = 2000
)

// A Program is a name server that is ready to be started.
type Program struct {
	Name, Version string

	binary    string
	configure func(site) (launch, error)
}

// A site is where and what one process serves.
type site struct {
	binary, dir string
	dns         netip.AddrPort
	zones       []ZoneFile
	workers     int
}

// A launch is a command and the way to tell that it serves all its zones.
type launch struct {
	cmd   *exec.Cmd
	ready func(context.Context) bool
}

// Find locates the named program, or builds it in dir.
func Find(ctx context.Context, name, dir string) (Program, error) {
	switch name {
	case "loko":
		return buildLoko(ctx, dir)
	case "knot":
		return findKnot(ctx)
	}
	return Program{}, fmt.Errorf("unknown server %q: choose loko or knot", name)
}

// A ZoneFile is a zone to serve.
type ZoneFile struct{ Origin, Path string }

// Options says how to run a Program.
type Options struct {
	Dir   string // the server gets a new folder under it
	Zones []ZoneFile
	Cores []int // it gets a worker for each; nil means all
}

// A Server is a running Program.
type Server struct {
	DNS     netip.AddrPort
	Startup time.Duration // from the start of the process until it was ready

	process *os.Process
	exited  chan struct{}
}

// Start runs the program and waits until it serves all its zones.
func (p Program) Start(ctx context.Context, o Options) (_ *Server, err error) {
	if o.Cores == nil {
		if o.Cores, err = cpu.Allowed(); err != nil {
			return nil, err
		}
	}
	dir, err := os.MkdirTemp(o.Dir, p.Name)
	if err != nil {
		return nil, err
	}
	dns, err := freeAddr()
	if err != nil {
		return nil, err
	}
	l, err := p.configure(site{binary: p.binary, dir: dir, dns: dns, zones: o.Zones, workers: len(o.Cores)})
	if err != nil {
		return nil, err
	}
	s, log := &Server{DNS: dns, exited: make(chan struct{})}, filepath.Join(dir, "log")
	if err := s.run(ctx, l, o.Cores, log); err != nil {
		output, _ := os.ReadFile(log)
		return nil, fmt.Errorf("start %s: %w\n%s", p.Name, err, output[max(0, len(output)-logTail):])
	}
	return s, nil
}

func (s *Server) run(ctx context.Context, l launch, cores []int, logPath string) error {
	log, err := os.Create(logPath)
	if err != nil {
		return err
	}
	defer log.Close()
	l.cmd.Stdout, l.cmd.Stderr = log, log
	l.cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	began := time.Now()
	if err := cpu.On(cores, l.cmd.Start); err != nil {
		return err
	}
	s.process = l.cmd.Process
	go func() {
		_ = l.cmd.Wait() // the log says more than the status
		close(s.exited)
	}()
	if err = s.await(ctx, l.ready); err == nil {
		s.Startup = time.Since(began)
		// Knot moves its workers to cores of its own choosing.
		err = cpu.Confine(s.process.Pid, cores)
	}
	if err != nil {
		s.Stop()
	}
	return err
}

func (s *Server) await(ctx context.Context, ready func(context.Context) bool) error {
	ctx, cancel := context.WithTimeoutCause(ctx, startTimeout, fmt.Errorf("not ready after %v", startTimeout))
	defer cancel()
	for !ready(ctx) {
		select {
		case <-s.exited:
			return errors.New("it exited before it was ready")
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-time.After(pollInterval):
		}
	}
	return nil
}

// CPUTime returns the user and system time that the server has used.
func (s *Server) CPUTime() (time.Duration, error) { return cpu.Time(s.process.Pid) }

// Stop kills the server, whose data is scratch, and waits for it to end.
func (s *Server) Stop() {
	_ = s.process.Kill() // fails only if it has ended
	<-s.exited
}

// freeAddr returns a loopback address that was free a moment ago.
func freeAddr() (netip.AddrPort, error) {
	l, err := net.Listen("tcp4", "127.0.0.1:0")
	if err != nil {
		return netip.AddrPort{}, err
	}
	defer l.Close()
	return netip.ParseAddrPort(l.Addr().String())
}
