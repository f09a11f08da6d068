package traces

import "context"

// Forecast compares ways of choosing subscriptions.
func Forecast(ctx context.Context, o Options) (*Report, error) { return Replay(ctx, o) }
