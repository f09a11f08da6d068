package loko

import (
	"cmp"
	"errors"
	"time"

	"github.com/loko-dns/loko/internal/plan/forecast"
	"github.com/loko-dns/loko/loko/internal/node"
)

// ForecastOptions have a proxy learn when its keyspaces with replicas=demand are
// read, and subscribe ahead of that.
type ForecastOptions struct {
	Enabled bool
	// Price is by how many a keyspace's predicted reads must outnumber its writes
	// in a 48th of the period. The default is 1.
	Price float64
	// Period is how often demand repeats. The default is a day.
	Period time.Duration
}

// settings returns nil unless forecasts are on.
func (o ForecastOptions) settings() *node.Forecast {
	if !o.Enabled {
		return nil
	}
	return &node.Forecast{Price: cmp.Or(o.Price, forecast.DefaultPrice), Period: cmp.Or(o.Period, forecast.Day)}
}

func (o ForecastOptions) check() error {
	if s := o.settings(); s != nil {
		return forecast.Check(s.Price, s.Period)
	}
	if o != (ForecastOptions{}) {
		return errors.New("a forecast price or period has no effect alone: turn on --forecast too")
	}
	return nil
}
