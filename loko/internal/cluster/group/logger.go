package group

import (
	"log/slog"

	"github.com/hashicorp/go-hclog"
)

// raftLogger passes Raft's lines on at debug level. It repeats itself with every
// failed heartbeat, and the proxy reports what an operator needs to know.
func raftLogger(log *slog.Logger) hclog.Logger {
	return hclog.New(&hclog.LoggerOptions{
		Name: "raft", Level: hclog.Info, DisableTime: true,
		Output: slog.NewLogLogger(log.Handler(), slog.LevelDebug).Writer(),
	})
}
