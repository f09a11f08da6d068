// Package anonymous marks the reads for which a client presents no credential,
// such as those that it makes on behalf of a stranger.
package anonymous

import "context"

type mark struct{}

// With returns a context whose reads are anonymous.
func With(ctx context.Context) context.Context { return context.WithValue(ctx, mark{}, true) }

// Is reports whether a context came from [With].
func Is(ctx context.Context) bool { return ctx.Value(mark{}) != nil }
