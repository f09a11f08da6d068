package directory

import (
	"context"
	"fmt"
	"slices"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
)

// CheckRegions refuses regions that would leave a keyspace without a host, as a
// slip of the keyboard would.
func CheckRegions(ctx context.Context, c *client.Client, allowed keyspace.Regions) error {
	if allowed == "" {
		return nil
	}
	status, err := c.Status(ctx, false)
	if err != nil {
		return err
	}
	var known []string
	for _, m := range status.Members {
		if slices.Contains(allowed.Names(), m.Region) {
			return nil
		} else if m.Region != "" && !slices.Contains(known, m.Region) {
			known = append(known, m.Region)
		}
	}
	return fmt.Errorf("no proxy stands in %s, so none could host the keyspace: "+
		"the tree's regions are %q; start one with --region first", allowed, known)
}
