package loko

import "github.com/loko-dns/loko/loko/internal/proxy"

// ForecastOptions have a proxy, if Enabled, learn when its keyspaces with
// replicas=demand are read, and subscribe ahead of that. Period is how often
// demand repeats, by default a day. Price is by how many a keyspace's predicted
// reads must outnumber its writes in a 48th of the period, by default 1.
type ForecastOptions = proxy.ForecastOptions
