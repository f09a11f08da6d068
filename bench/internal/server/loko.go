//go:build linux

package server

import (
	"context"
	"debug/buildinfo"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

// Loko is the name of LOKO's [Program].
const Loko = "loko"

// FindLoko takes the given binary, or if there is none builds one in dir.
func FindLoko(ctx context.Context, binary, dir string) (Program, error) {
	if binary == "" {
		binary = filepath.Join(dir, "loko")
		if _, err := output(exec.CommandContext(ctx, "go", "build", "-o", binary, "github.com/loko-dns/loko/cmd/loko")); err != nil {
			return Program{}, fmt.Errorf("build loko (run this inside its repository, or pass -loko): %w", err)
		}
	}
	binary, err := filepath.Abs(binary)
	if err != nil {
		return Program{}, err
	}
	info, err := buildinfo.ReadFile(binary)
	if err != nil {
		return Program{}, err
	}
	return Program{Name: Loko, Version: info.Main.Version, binary: binary, configure: configureLoko}, nil
}

func configureLoko(_ context.Context, s *Server) (_ launch, err error) {
	o := s.options
	if s.API, err = freeURL(); err != nil {
		return launch{}, err
	}
	// The tree keeps the shape that a measure gives it, and the root hosts all.
	cmd := exec.Command(s.program.binary, "serve", "--data", s.path("data"), "--workers", strconv.Itoa(len(o.Cores)),
		"--dns", s.DNS.String(), "--api", strings.TrimPrefix(s.API, "http://"), "--overlay", "127.0.0.1:0", "--migration-threshold", "1")
	cmd.Env = s.lokoEnvironment()
	if o.invite != "" {
		cmd.Args = append(cmd.Args, "--join", o.invite, "--fixed-parent")
	}
	if o.Key != nil {
		if s.Updates, err = freeAddr(); err != nil {
			return launch{}, err
		}
		cmd.Args = append(cmd.Args, "--signer-listen", s.Updates.String(), "--signer-tsig-key", "hmac-sha256:"+o.Key.Name+":"+o.Key.Secret)
		for _, zone := range o.Zones {
			cmd.Args = append(cmd.Args, "--signer-allow", "*."+zone.Origin+" A")
		}
	}
	if s.restarted {
		return launch{cmd, s.answersSOA}, nil // the zones are in its data folder
	}
	if o.Sign {
		cmd.Args = append(cmd.Args, "--dnssec")
	}
	for _, zone := range o.Zones {
		cmd.Args = append(cmd.Args, zone.Path)
	}
	return launch{cmd, s.passes("/readyz")}, nil
}

// Home returns the folder that has a LOKO root's keys.
func (s *Server) Home() string { return s.path("home") }

func (s *Server) lokoEnvironment() []string {
	inherited := slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "LOKO_") })
	return append(inherited, "LOKO_HOME="+s.Home())
}

// Command runs loko with a root's keys against that root, and returns its output.
func (s *Server) Command(ctx context.Context, args ...string) ([]byte, error) {
	return s.commandAt(ctx, s, args...)
}

func (s *Server) commandAt(ctx context.Context, proxy *Server, args ...string) ([]byte, error) {
	cmd := exec.CommandContext(ctx, s.program.binary, append([]string{"--server", proxy.API}, args...)...)
	cmd.Env = s.lokoEnvironment()
	return output(cmd)
}

// Join starts a proxy in a root's tree, under parent and on the given cores.
func (s *Server) Join(ctx context.Context, parent *Server, cores []int) (*Server, error) {
	token, err := s.commandAt(ctx, parent, "invite")
	if err != nil {
		return nil, err
	}
	return s.program.Start(ctx, Options{Dir: s.options.Dir, Cores: cores, invite: strings.TrimSpace(string(token))})
}
