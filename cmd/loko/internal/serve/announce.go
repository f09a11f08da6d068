package serve

import (
	"context"
	"sync"
	"time"

	"github.com/loko-dns/loko/internal/clock"
	"github.com/loko-dns/loko/loko"
)

// diskRetry is how often a write that the disk refused is tried again.
const diskRetry = 2 * time.Second

// announce lets the home's commands find the proxy, until withdraw is called. A proxy
// needs nothing from its home, which may be read-only, or on a disk that is full for now.
func (s *Server) announce(config loko.ProxyConfig) (withdraw func()) {
	remove := func() {}
	try := func() error {
		if err := loko.OpenPins(s.home.Pins()).Trust(s.Tree()); err != nil {
			return err
		}
		undo, err := s.home.Announce(config.Data, s.APIURL(), config.APICertFile, s.IsRoot())
		if err == nil {
			remove = undo
		}
		return err
	}
	err := try()
	if err != nil {
		s.log.Warn("client commands will need --server, as LOKO_HOME cannot be written", "error", err)
	}
	ctx, cancel := context.WithCancel(context.Background())
	var retrying sync.WaitGroup
	retrying.Go(func() {
		for err != nil && clock.Sleep(ctx, diskRetry) {
			err = try()
		}
	})
	return func() {
		cancel()
		retrying.Wait()
		remove()
	}
}
