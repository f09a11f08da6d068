package serve

import (
	"context"

	"github.com/loko-dns/loko/cmd/loko/internal/usage"
	"github.com/loko-dns/loko/signer"
)

// A builtInSigner is the signer that may run beside a proxy, with the home's keys.
type builtInSigner struct {
	server *Server
	author string

	daemon  *signer.Daemon // nil while none runs
	release func()
}

// configure starts or reloads the signer, or stops it if config is nil. It runs until ctx ends.
func (b *builtInSigner) configure(ctx context.Context, config *signer.DaemonConfig) error {
	switch {
	case config == nil && b.daemon == nil:
		return nil
	case config == nil:
		b.stop()
		b.server.log.Warn("the signer has stopped, as no setting calls for it: signed zones need one elsewhere")
		return nil
	case b.daemon != nil:
		return b.daemon.Reload(*config)
	}
	owner, release, err := b.server.Signer()
	if err != nil {
		return usage.Misconfigured(err)
	}
	if owner, err = owner.As(b.author, ""); err == nil {
		config.Logger = b.server.log
		b.daemon, err = owner.Start(ctx, *config)
	}
	if err != nil {
		release()
		return err
	}
	b.release = release
	return nil
}

func (b *builtInSigner) stop() {
	if b.daemon != nil {
		b.daemon.Close()
		b.release()
		b.daemon = nil
	}
}
