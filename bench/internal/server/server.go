//go:build linux

// Package server runs the servers under test as real processes on loopback.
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
	"github.com/loko-dns/loko/bench/internal/load"
)

const (
	startTimeout = 15 * time.Minute
	stopTimeout  = time.Minute
	pollInterval = 5 * time.Millisecond
	// logTail is how much of a server's output an error quotes.
	logTail = 2000
)

// A Program is a server that is ready to be started.
type Program struct {
	Name, Version string

	binary    string
	configure func(context.Context, *Server) (launch, error)
}

// A launch is a command and the way to tell that it serves all its zones.
type launch struct {
	cmd   *exec.Cmd
	ready func(context.Context) bool
}

// A ZoneFile is a zone to serve.
type ZoneFile struct{ Origin, Path string }

// Options says how to run a Program.
type Options struct {
	Dir   string // the server gets a new folder under it
	Zones []ZoneFile
	Cores []int // it gets a worker for each; nil means all

	Sign bool // it signs the zones, with ECDSA P-256 and NSEC
	// Key, if set, may update the zones. An update is on disk before its reply.
	Key *load.Key

	dns      netip.AddrPort // if it had to be known beforehand
	upstream *Server        // a BIND secondary's primary
	notify   netip.AddrPort // a BIND primary's secondary
	invite   string         // to a LOKO tree
}

// A Server is a running Program.
type Server struct {
	DNS     netip.AddrPort
	Updates netip.AddrPort // where RFC 2136 updates go
	API     string         // the URL, if it has one
	Startup time.Duration  // from the start of the process until it was ready

	program   Program
	options   Options
	dir       string
	restarted bool
	process   *os.Process
	exited    chan struct{}
}

// Start runs the program and waits until it serves all its zones.
func (p Program) Start(ctx context.Context, o Options) (_ *Server, err error) {
	if o.Cores == nil {
		if o.Cores, err = cpu.Allowed(); err != nil {
			return nil, err
		}
	}
	s := &Server{DNS: o.dns, program: p, options: o}
	if s.dir, err = os.MkdirTemp(o.Dir, p.Name); err != nil {
		return nil, err
	}
	if !s.DNS.IsValid() {
		if s.DNS, err = freeAddr(); err != nil {
			return nil, err
		}
	}
	s.Updates = s.DNS
	if err := s.start(ctx); err != nil {
		return nil, err
	}
	return s, nil
}

// Restart ends the server in good order, and starts it again on its folder.
// Startup is then the time to its first answer.
func (s *Server) Restart(ctx context.Context) error {
	if err := s.process.Signal(syscall.SIGTERM); err != nil {
		return err
	}
	select {
	case <-s.exited:
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(stopTimeout):
		return fmt.Errorf("still running %v after SIGTERM", stopTimeout)
	}
	s.restarted = true
	return s.start(ctx)
}

func (s *Server) start(ctx context.Context) error {
	l, err := s.program.configure(ctx, s)
	if err == nil {
		err = s.run(ctx, l, s.options.Cores, s.path("log"))
	}
	if err != nil {
		output, _ := os.ReadFile(s.path("log"))
		return fmt.Errorf("start %s: %w\n%s", s.program.Name, err, output[max(0, len(output)-logTail):])
	}
	return nil
}

func (s *Server) path(name string) string { return filepath.Join(s.dir, name) }

func (s *Server) run(ctx context.Context, l launch, cores []int, logPath string) error {
	log, err := os.Create(logPath)
	if err != nil {
		return err
	}
	defer log.Close()
	l.cmd.Stdout, l.cmd.Stderr = log, log
	l.cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL, Setpgid: true}
	began := time.Now()
	if err := cpu.On(cores, l.cmd.Start); err != nil {
		return err
	}
	s.process, s.exited = l.cmd.Process, make(chan struct{})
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
		s.kill()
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

// Stop kills the server, whose data is scratch, and waits for it to end.
func (s *Server) Stop() {
	s.kill()
	_ = os.RemoveAll(s.dir) // else it goes with the folder above
}

func (s *Server) kill() {
	_ = syscall.Kill(-s.process.Pid, syscall.SIGKILL) // fails only if it has ended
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
