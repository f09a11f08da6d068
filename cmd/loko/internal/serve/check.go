package serve

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/loko-dns/loko/cmd/loko/internal/console"
	"github.com/loko-dns/loko/cmd/loko/internal/zones"
	"github.com/loko-dns/loko/internal/format/invite"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer"
)

// checkStart finds the mistakes that stop a start before it creates anything. It
// returns the tree of the data folder, which is zero at a first start.
func (s Settings) checkStart() (keyspace.ID, error) {
	tree, err := s.Proxy.Tree()
	if err != nil {
		return tree, err
	}
	_, noKeys := signer.OpenKeys(s.Home.Keys())
	joins := s.Proxy.Join != ""
	switch {
	case tree == keyspace.ID{} && s.Unreadable != nil:
		return tree, s.Unreadable
	case joins && s.Signer != nil && noKeys != nil:
		return tree, fmt.Errorf("a proxy that joins gets no keys, so leave the signer out, "+
			"or run it where the keys are: %w", noKeys)
	case tree != keyspace.ID{}:
		return tree, nil
	case joins && len(s.Files.List) > 0 && noKeys != nil:
		// Finding this out later would have used up the invite.
		return tree, fmt.Errorf("a proxy that joins gets its zones from the tree, so leave the zone files out; "+
			"to apply them it would need their owner's key: %w", noKeys)
	}
	// The proxy itself has better advice for a folder that has lost only some files.
	if entries, _ := os.ReadDir(s.Proxy.Data); !joins && len(entries) == 0 {
		_, err = s.checkNewTree()
	}
	return tree, err
}

func (s Settings) checkNewTree() (warning string, err error) {
	g, err := newGuard(s.Home, s.Proxy)
	if err != nil {
		return "", err
	}
	return g.checkNewTree()
}

// A Preview says what a start would do.
type Preview struct {
	Summary  string
	Warnings []string
}

// DryRun fails for whatever a start would stop at, or log as a file that is not
// applied, as far as that shows without changing anything. If a proxy runs on the
// data folder, dial gives a client of its URL, and the files are compared with its zones.
func DryRun(
	ctx context.Context, s Settings, dial func(url string, tree keyspace.ID) (*client.Client, error),
) (Preview, error) {
	tree, err := s.checkStart()
	if err != nil {
		return Preview{}, err
	}
	files := console.Count(len(s.Files.List), "zone file")
	if tree == (keyspace.ID{}) {
		return s.previewFirstStart(files)
	}
	if len(s.Files.List) == 0 && s.Signer == nil {
		return Preview{Summary: files}, s.Unreadable
	}
	keys, err := signer.OpenKeys(s.Home.Keys())
	if err != nil || len(s.Files.List) == 0 {
		return Preview{Summary: files}, errors.Join(s.Unreadable, err)
	}
	url := s.Home.ServerOn(ctx, s.Proxy.Data)
	if url == "" {
		return Preview{Summary: files + ", not compared with the zones, as the proxy is not running"}, s.Unreadable
	}
	conn, err := dial(url, tree)
	if err != nil {
		return Preview{}, err
	}
	defer conn.Close()
	s.Files.Author = authorAt(ctx, conn)
	report, err := newSyncer(s.Proxy, s.Files, tree, keys, conn).Plan(ctx)
	preview := Preview{Warnings: report.Warnings}
	if err != nil {
		preview.Summary = files + ", not compared with the zones"
		preview.Warnings = append(preview.Warnings, "cannot read the zones from the running proxy: "+err.Error())
	} else {
		preview.Summary = fmt.Sprintf("%s, %d to apply and %d unchanged", files, report.Applied, report.Unchanged)
	}
	return preview, errors.Join(s.Unreadable, zones.JoinFaults(slices.Concat(report.Withheld, report.Failed)),
		ctx.Err())
}

func (s Settings) previewFirstStart(files string) (Preview, error) {
	if s.Proxy.Join != "" {
		v, err := invite.Parse(s.Proxy.Join)
		if err == nil && time.Now().After(v.Expires) {
			err = errors.New(`the invite has expired: get another from "loko invite"`)
		}
		return Preview{Summary: files + "; a start would join under " + v.Addr}, err
	}
	if _, err := signer.OpenKeys(s.Home.Keys()); err != nil && !errors.Is(err, signer.ErrNoKey) {
		return Preview{}, err
	}
	preview := Preview{Summary: files + "; a start would make a new tree"}
	warning, err := s.checkNewTree()
	if warning != "" {
		preview.Warnings = []string{warning}
	}
	return preview, err
}
