package main

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"

	"github.com/loko-dns/loko/overlay"
)

// A visit is the update: a network says that the endpoint has attached to it.
type visit struct {
	network string
	// session is the network's own number for the attachment. It tells a second
	// visit from the first one sent twice.
	session int
}

// A trajectory is the state: all visits, oldest first.
type trajectory struct {
	visits  []visit
	history overlay.Hash
	size    int64
}

func (t trajectory) String() string {
	var networks []string
	for _, v := range t.visits {
		networks = append(networks, v.network)
	}
	return fmt.Sprint(networks)
}

// trajectories is the [overlay.Type].
type trajectories struct{}

func (trajectories) Empty(overlay.ID) trajectory { return trajectory{} }

func (trajectories) Describe(t trajectory) overlay.Traits {
	return overlay.Traits{Version: overlay.Version{Number: uint64(len(t.visits)), History: t.history}, Size: t.size}
}

func (ts trajectories) Apply(t trajectory, v visit) (trajectory, error) {
	if slices.Contains(t.visits, v) {
		return t, overlay.ErrApplied
	}
	hash, size := ts.Identify(v)
	return trajectory{
		visits:  append(slices.Clip(t.visits), v), // a copy, since states are immutable
		history: sha256.Sum256(append(t.history[:], hash[:]...)),
		size:    t.size + size,
	}, nil
}

func (trajectories) Identify(v visit) (overlay.Hash, int64) {
	encoded := fmt.Appendf(nil, "%d %s", v.session, v.network)
	return sha256.Sum256(encoded), int64(len(encoded))
}

func (trajectories) Succeeds(later, held trajectory) error {
	if n := len(held.visits); len(later.visits) < n || !slices.Equal(later.visits[:n], held.visits) {
		return errors.New("the trajectory does not continue the one that is held")
	}
	return nil
}
