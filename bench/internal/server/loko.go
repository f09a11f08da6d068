//go:build linux

package server

import (
	"context"
	"debug/buildinfo"
	"fmt"
	"net/http"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
)

func buildLoko(ctx context.Context, dir string) (Program, error) {
	binary := filepath.Join(dir, "loko")
	build := exec.CommandContext(ctx, "go", "build", "-o", binary, "github.com/loko-dns/loko/cmd/loko")
	if output, err := build.CombinedOutput(); err != nil {
		return Program{}, fmt.Errorf("build loko (run this inside its repository): %w\n%s", err, output)
	}
	info, err := buildinfo.ReadFile(binary)
	if err != nil {
		return Program{}, err
	}
	return Program{Name: "loko", Version: info.Main.Version, binary: binary, configure: configureLoko}, nil
}

func configureLoko(s site) (launch, error) {
	api, err := freeAddr()
	if err != nil {
		return launch{}, err
	}
	cmd := exec.Command(s.binary, "serve", "--data", filepath.Join(s.dir, "data"), "--workers", strconv.Itoa(s.workers),
		"--dns", s.dns.String(), "--api", api.String(), "--overlay", "127.0.0.1:0")
	for _, zone := range s.zones {
		cmd.Args = append(cmd.Args, zone.Path)
	}
	cmd.Env = append(os.Environ(), "LOKO_HOME="+filepath.Join(s.dir, "home"), "LOKO_SERVER=")
	return launch{cmd, func(ctx context.Context) bool { return passesReadyz(ctx, api) }}, nil
}

func passesReadyz(ctx context.Context, api netip.AddrPort) bool {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+api.String()+"/readyz", nil)
	if err != nil {
		return false
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return false
	}
	defer response.Body.Close()
	return response.StatusCode == http.StatusOK
}
