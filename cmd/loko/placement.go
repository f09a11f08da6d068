package main

import (
	"time"

	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/cmd/loko/internal/usage"
	"github.com/loko-dns/loko/loko"
)

const placementCategory = "Placement by budget"

// placementFlags returns those that serve and replay share, and then their own.
func placementFlags(own ...cli.Flag) []cli.Flag {
	const category = placementCategory
	return append([]cli.Flag{
		&cli.StringFlag{
			Category: category, Name: "placement", Value: "threshold",
			Usage: "move keyspaces by `STRATEGY`: threshold or budget",
		},
		&cli.Float64Flag{
			Category: category, Name: "budget", Usage: "let the whole tree spend `AMOUNT` in 30 days",
			DefaultText: "none; required",
		},
		&cli.StringSliceFlag{
			Category: category, Name: "budget-shares",
			Usage:       "give each proxy `[WHO=]N` shares of the budget; WHO is a name, a region or *",
			DefaultText: "1",
		},
		&cli.StringSliceFlag{
			Category: category, Name: "link-price", Usage: "a GB that is sent costs `[FROM:TO=]PRICE`",
			DefaultText: "0",
		},
		&cli.StringSliceFlag{
			Category: category, Name: "storage-price",
			Usage: "a GB that is hosted for 30 days costs `[WHO=]PRICE`", DefaultText: "0",
		},
		&cli.StringSliceFlag{
			Category: category, Name: "capacity", Usage: "a proxy hosts at most `[WHO=]N` keyspaces",
			DefaultText: "no limit",
		},
		&cli.Float64Flag{
			Category: category, Name: "placement-fraction", Value: 0.05,
			Usage: "move at most this `SHARE` of a proxy's keyspaces in a period",
		},
		&cli.Float64Flag{
			Category: category, Name: "placement-least-reads", Value: 0.5,
			Usage: "move no keyspace with fewer than `N` reads a second",
		},
		&cli.DurationFlag{
			Category: category, Name: "placement-period", Value: 5 * time.Second,
			Usage: "measure for this `TIME` between two solves",
		},
	}, own...)
}

func servePlacementFlags() []cli.Flag {
	return placementFlags(
		&cli.DurationFlag{
			Category: placementCategory, Name: "placement-deadline", Value: 50 * time.Millisecond,
			Usage: "end a search after this `TIME`",
		},
	)
}

func replayPlacementFlags() []cli.Flag {
	return placementFlags(
		&cli.Float64Flag{
			Category: placementCategory, Name: "restricted",
			Usage: "forbid this `SHARE` of keyspaces at an eighth of the proxies",
		},
	)
}

// placementOptions returns nil unless the strategy is budget. It takes the name of
// the command's flag for the other strategy.
func placementOptions(c *cli.Context, threshold string) (*loko.PlacementOptions, error) {
	switch strategy := c.String("placement"); {
	case strategy == "threshold":
		for _, f := range c.Command.Flags {
			name := f.Names()[0]
			categorized, ok := f.(cli.CategorizableFlag)
			if ok && categorized.GetCategory() == placementCategory && name != "placement" && c.IsSet(name) {
				return nil, usage.Errorf("--%s has no effect by itself: add --placement=budget", name)
			}
		}
		return nil, nil
	case strategy != "budget":
		return nil, usage.Errorf("--placement cannot be %q: use threshold or budget", strategy)
	case !c.IsSet("budget"):
		return nil, usage.Errorf("--placement=budget needs --budget: " +
			"what the whole tree may spend in 30 days, or 0 to spend the least")
	case c.IsSet(threshold):
		return nil, usage.Errorf("--placement=budget takes the place of --%s: give only one of them", threshold)
	}
	o := &loko.PlacementOptions{
		Budget: c.Float64("budget"), Shares: c.StringSlice("budget-shares"), Capacities: c.StringSlice("capacity"),
		LinkPrices: c.StringSlice("link-price"), StoragePrices: c.StringSlice("storage-price"),
		Fraction: c.Float64("placement-fraction"), LeastReads: c.Float64("placement-least-reads"),
		Period: c.Duration("placement-period"), Deadline: c.Duration("placement-deadline"),
	}
	if o.Fraction == 0 || o.Period == 0 || o.Deadline == 0 && c.IsSet("placement-deadline") {
		return nil, usage.Errorf("placement's fraction, period and deadline must be more than 0")
	}
	return o, nil
}
