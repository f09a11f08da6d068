package main

import (
	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/loko"
)

func forecastFlags() []cli.Flag { return nil }

func forecastOptions(*cli.Context) loko.ForecastOptions { return loko.ForecastOptions{} }
