package catalog

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer/internal/zonelist"
)

const (
	keepPause = 2 * time.Second
	// zonesPerRound are read to see whether they have become private, which the directory does not show.
	zonesPerRound = 40
)

// A keeper is the task of a running signer that keeps its catalogs current.
type keeper struct {
	*Service
	log       *slog.Logger
	zones     zonelist.List
	catalogs  []*kept
	directory keyspace.Hash // the history in which those were found
}

// A kept is a catalog as its last update left it.
type kept struct {
	client.Zone
	version  uint64
	listed   map[string]bool // nil if it needs an update
	warnings []string
}

// Keep updates the catalogs that the signer has keys for, until ctx ends.
func (s *Service) Keep(ctx context.Context, log *slog.Logger) {
	k := &keeper{Service: s, log: log}
	loop := zonelist.Loop{Pause: keepPause, Failure: "cannot update the catalog zones, and will keep trying", Log: log}
	loop.Run(ctx, k.round)
}

func (k *keeper) round(ctx context.Context) error {
	head, err := k.Files.Client.Directory(ctx, zonelist.Fresh)
	if err != nil {
		return err
	}
	if head.History() != k.directory {
		zones, err := find(ctx, k.Files.Client, zonelist.Fresh)
		if err != nil {
			return err
		}
		k.directory = head.History()
		k.catalogs = nil
		for _, zone := range zones {
			k.catalogs = append(k.catalogs, &kept{Zone: zone})
		}
	}
	own := slices.DeleteFunc(slices.Clone(k.catalogs), func(c *kept) bool {
		_, err := k.Files.Finder.Own(ctx, c.Origin, c.Keyspace, c.Directory)
		return isForeign(err)
	})
	if len(own) == 0 {
		return nil // and so a tree without a catalog is spared the list of its zones
	}
	if _, err := k.zones.Refresh(ctx, k.Files.Client); err != nil {
		return err
	}
	listable, err := zonelist.Each(k.zones.Next(zonesPerRound), func(origin string) (bool, error) {
		return isListable(ctx, k.Files.Client, origin, k.zones.Zones[origin], zonelist.Fresh)
	})
	for _, c := range own {
		if failure := k.keep(ctx, c, listable); failure != nil {
			err = errors.Join(err, fmt.Errorf("catalog %s: %w", c.Origin, failure))
		}
	}
	return err
}

// keep updates a catalog if the directory, the catalog itself or one of the zones just read calls for it.
func (k *keeper) keep(ctx context.Context, c *kept, listable map[string]bool) error {
	head, err := k.Files.Client.Read(ctx, c.Keyspace, zonelist.Fresh)
	if err != nil {
		return err
	}
	current := c.listed != nil && head.Version() == c.version
	for origin, wanted := range listable {
		current = current && c.listed[origin] == wanted
	}
	if current {
		return nil
	}
	c.listed = nil
	result, listed, err := k.update(ctx, c.Zone, func(origin string) bool {
		wanted, read := listable[origin]
		return read && !wanted
	})
	if err != nil {
		return err
	}
	if result.Changed {
		k.log.Info("updated a catalog", "catalog", c.Origin, "zones", len(listed), "serial", result.Serial)
	}
	for _, warning := range result.Warnings {
		if !slices.Contains(c.warnings, warning) {
			k.log.Warn(warning)
		}
	}
	*c = kept{c.Zone, result.Version, listed, result.Warnings}
	return nil
}
