package proxy

// ForecastOptions turn on subscriptions ahead of demand.
type ForecastOptions struct{}

func (ForecastOptions) check() error { return nil }

func (p *Proxy) forecast() {}
