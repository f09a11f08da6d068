package loko

import "github.com/loko-dns/loko/loko/internal/proxy"

// ForecastOptions turn on subscriptions ahead of demand.
type ForecastOptions = proxy.ForecastOptions
