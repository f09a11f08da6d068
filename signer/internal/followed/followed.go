// Package followed is what an owner can do about a zone that some signer follows, from any machine.
package followed

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/loko-dns/loko/internal/dnsdata/serial"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer/internal/commit"
	"github.com/loko-dns/loko/signer/internal/directory"
	"github.com/loko-dns/loko/signer/internal/report"
)

// A Service acts on followed zones.
type Service struct {
	Client    *client.Client
	Finder    *directory.Finder
	Committer *commit.Committer
}

// Retransfer does the work of Signer.Retransfer.
func (s *Service) Retransfer(ctx context.Context, origin string) (report.Result, error) {
	t, err := s.Finder.FindZone(ctx, origin)
	if err != nil {
		return report.Result{}, err
	}
	if t.Editor != nil {
		return report.Result{}, errors.New("an editor cannot have a zone transferred again: ask its owner")
	}
	result, err := s.ask(ctx, t)
	switch {
	case errors.Is(err, httpapi.ErrNotFound):
		return report.Result{}, errors.New("the proxy is of an earlier release: upgrade it, or choose another")
	case err != nil:
		return report.Result{}, err
	case result.Error != "":
		return report.Result{}, fmt.Errorf("the signer could not take %s from its primary: %s", t.Name, result.Error)
	}
	return report.Result{
		Name: t.Name, Keyspace: t.ID,
		Version: result.Version, Serial: result.Serial, Changed: result.Changed, Warnings: result.Warnings,
	}, nil
}

func (s *Service) ask(ctx context.Context, t commit.Target) (httpapi.RetransferResult, error) {
	result := httpapi.RetransferResult{Pending: true}
	challenge, err := s.Client.Post(ctx, httpapi.Request{Path: httpapi.ChallengePath, Wait: httpapi.ReadTimeout})
	if err != nil {
		return result, err
	}
	body, err := json.Marshal(httpapi.SignRetransfer(t.AttestingKey(), t.Qualified(), challenge))
	request := httpapi.Request{Path: httpapi.RetransferPath, Body: body, Wait: httpapi.MaxRetransferWait}
	for err == nil && result.Pending {
		var answer []byte
		if answer, err = s.Client.Post(ctx, request); err == nil {
			result = httpapi.RetransferResult{}
			err = json.Unmarshal(answer, &result)
		}
	}
	return result, err
}

// Unfollow does the work of Signer.Unfollow.
func (s *Service) Unfollow(ctx context.Context, origin string) (report.Result, error) {
	t, err := s.Finder.FindZone(ctx, origin)
	if err != nil {
		return report.Result{}, err
	}
	edits := Unmark()
	return s.Committer.Commit(ctx, t, commit.SpansOf(edits...), commit.Always(edits...))
}

// Unmark returns the edits after which a zone no longer counts as followed.
func Unmark() []keyspace.Edit {
	return []keyspace.Edit{
		{Key: []byte(serial.Followed), Delete: true},
		{Key: []byte(httpapi.FollowingKey), Delete: true},
	}
}
