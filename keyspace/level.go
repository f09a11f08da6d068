package keyspace

import (
	"fmt"
	"slices"
	"strings"
	"time"
)

// A LevelKind is a promise about how current a read is.
type LevelKind uint8

const (
	// Linearizable reads behave as if there were one copy.
	Linearizable LevelKind = iota
	// Cluster reads have WACCO's cluster consistency.
	Cluster
	// Fresh reads see every update that was acknowledged before they began.
	Fresh
	// Bounded reads see every update acknowledged more than a bound earlier.
	Bounded
	// Local reads never go back on one proxy.
	Local
	// Causal reads see all that the reader's token names, and what that depends
	// on. It is for the API alone: a DNS query carries no token.
	Causal
)

var levelNames = []string{"linearizable", "cluster", "fresh", "bounded", "local", "causal"}

// A Level is the consistency of a read. The zero Level is the strictest.
type Level struct {
	Kind LevelKind
	// Bound is positive for [Bounded], and otherwise zero.
	Bound time.Duration
}

// ParseLevel reads a level such as "fresh" or "bounded=30s".
func ParseLevel(s string) (Level, error) {
	name, bound, hasBound := strings.Cut(s, "=")
	kind := slices.Index(levelNames, name)
	if kind < 0 || hasBound && LevelKind(kind) != Bounded {
		return Level{}, fmt.Errorf(
			"%.64q is not a read level: use linearizable, cluster, fresh, bounded=30s, causal or local", s)
	}
	l := Level{Kind: LevelKind(kind)}
	if l.Kind == Bounded {
		l.Bound, _ = time.ParseDuration(bound)
		if l.Bound <= 0 {
			return Level{}, fmt.Errorf("%.64q needs a positive duration with a unit, as in bounded=30s", s)
		}
	}
	return l, nil
}

func (l Level) String() string {
	if l.Kind == Bounded {
		return "bounded=" + strings.Replace(l.Bound.String(), "µ", "u", 1) // a policy is in ASCII
	}
	return nameOf(levelNames, l.Kind)
}

// MarshalText implements [encoding.TextMarshaler].
func (l Level) MarshalText() ([]byte, error) { return []byte(l.String()), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (l *Level) UnmarshalText(text []byte) (err error) {
	*l, err = ParseLevel(string(text))
	return err
}

func nameOf[T ~uint8](names []string, v T) string {
	if int(v) >= len(names) {
		return fmt.Sprintf("unknown(%d)", uint8(v))
	}
	return names[v]
}
