package main

import (
	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/loko"
)

func forecastFlags() []cli.Flag {
	const category = "Forecasts"
	return []cli.Flag{
		&cli.BoolFlag{
			Category: category, Name: "forecast",
			Usage: "subscribe to keyspaces with replicas=demand ahead of their daily rises",
		},
		&cli.Float64Flag{
			Category: category, Name: "forecast-price",
			Usage:       "subscribe where reads will outnumber writes by over `N` in a 48th of the period",
			DefaultText: "1",
		},
		&cli.DurationFlag{
			Category: category, Name: "forecast-period", Usage: "expect demand to repeat after this `TIME`",
			DefaultText: "24h",
		},
	}
}

func forecastOptions(c *cli.Context) loko.ForecastOptions {
	return loko.ForecastOptions{
		Enabled: c.Bool("forecast"), Price: c.Float64("forecast-price"), Period: c.Duration("forecast-period"),
	}
}
