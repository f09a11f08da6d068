package flatten

import (
	"context"
	"encoding/json"
	"slices"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/signer/internal/zonelist"
)

// maxPerReport keeps a report within [httpapi.MaxSignerBytes], even if its names are all escapes.
const maxPerReport = 24

// Report tells the root of changes in [Keeper.States], until ctx ends. It sends nothing without a resolver.
func (k *Keeper) Report(ctx context.Context, session httpapi.Session) {
	told := map[string]httpapi.Follow{}
	resolves := false
	zonelist.Loop{
		Pause: roundPause, Log: k.parts.Log,
		Failure: "cannot tell the root how ALIAS records stand, and will keep trying",
	}.Run(ctx, func(ctx context.Context) error {
		if now := k.parts.Resolver() != "" && k.list.Everywhere; now != resolves {
			if err := k.send(ctx, httpapi.FollowReport{Session: session[:], Resolves: &now}); err != nil {
				return err
			}
			resolves = now
		}
		for some := range slices.Chunk(changes(told, k.States()), maxPerReport) {
			if err := k.send(ctx, httpapi.FollowReport{Session: session[:], Aliases: some}); err != nil {
				return err
			}
			for _, state := range some {
				told[state.Zone] = state
				if state.Fault == httpapi.NoResolver {
					delete(told, state.Zone)
				}
			}
		}
		return nil
	})
}

func (k *Keeper) send(ctx context.Context, report httpapi.FollowReport) error {
	body, err := json.Marshal(report)
	if err != nil {
		return err
	}
	request := httpapi.Request{Path: httpapi.FollowsPath, Body: body, Wait: httpapi.ReadTimeout}
	_, err = k.parts.Finder.Client.Post(ctx, request)
	return err
}

func changes(told, now map[string]httpapi.Follow) (changed []httpapi.Follow) {
	for name, state := range now {
		if state != told[name] {
			changed = append(changed, state)
		}
	}
	for name := range told {
		if _, kept := now[name]; !kept {
			changed = append(changed, httpapi.Follow{Zone: name, Fault: httpapi.NoResolver})
		}
	}
	return changed
}
