//go:build linux

package server

import (
	"context"
	"errors"
	"os/exec"
)

func configureEtcd(_ context.Context, s *Server) (launch, error) {
	if len(s.options.Zones) > 0 {
		return launch{}, errors.New("etcd is no name server: leave it out of -servers")
	}
	api, apiErr := freeURL()
	peer, peerErr := freeURL()
	s.API = api
	cmd := exec.Command(s.program.binary, "--name", "bench", "--data-dir", s.path("data"),
		"--listen-client-urls", api, "--advertise-client-urls", api,
		"--listen-peer-urls", peer, "--initial-advertise-peer-urls", peer, "--initial-cluster", "bench="+peer)
	return launch{cmd, s.passes("/health")}, errors.Join(apiErr, peerErr)
}
