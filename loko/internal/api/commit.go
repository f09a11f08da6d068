package api

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/overlay"
)

// A committer admits and commits changes, whether they came over HTTP or not.
type committer struct{ submitter Submitter }

// InProcess returns a copy of an HTTP client, with which a client in the proxy's own
// process hands over changes without their being encoded or verified again. It does
// so until closed reports true.
func InProcess(base *http.Client, s Submitter, closed func() bool) *http.Client {
	direct := *base
	direct.Transport = &httpapi.InProcess{RoundTripper: direct.Transport, Closed: closed, Submit: committer{s}.submit}
	return &direct
}

// submit is what a request does, for changes that are already verified.
func (c committer) submit(
	ctx context.Context, token httpapi.Token, changes []*keyspace.Change,
) (next httpapi.Token, err error) {
	err = keyspace.CheckTogether(changes...)
	for i := 0; err == nil && i < len(changes); i++ {
		err = c.admit(ctx, changes[i].Head())
	}
	if err == nil {
		_, next, err = c.commit(ctx, token, changes)
	}
	if err != nil {
		return next, httpapi.NewError(err)
	}
	return next, nil
}

// commit returns the writer's next token, which is empty if nothing is known to be applied.
func (c committer) commit(
	ctx context.Context, token httpapi.Token, changes []*keyspace.Change,
) (versions []httpapi.Version, next httpapi.Token, err error) {
	for i, change := range changes {
		versions = append(versions, httpapi.Version(change.Head().Ref()))
		next = next.Seeing(versions[i]) // which stands for all that the writer had seen
	}
	next.Stamp, err = c.submitter.Submit(ctx, token, changes...)
	switch {
	case err == nil:
		return versions, next, nil
	case errors.Is(err, overlay.ErrApplied): // perhaps before what the writer has seen since
		return nil, token.Merge(next), err
	case interrupted(err) || errors.Is(err, overlay.ErrUnknown):
		err = fmt.Errorf("outcome unknown: the change was not acknowledged in time; sending it again is safe (%w)",
			overlay.ErrUnknown)
	}
	return nil, httpapi.Token{}, err
}

func (c committer) admit(ctx context.Context, head keyspace.Head) error {
	ctx, cancel := context.WithTimeout(ctx, httpapi.ReadTimeout)
	defer cancel()
	err := c.submitter.Accept(ctx, head)
	if interrupted(err) {
		return fmt.Errorf("%w: the directory could not be read, and nothing was applied", overlay.ErrUnavailable)
	}
	return err
}
