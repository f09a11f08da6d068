package edits

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/loko-dns/loko/internal/edit"
	"github.com/loko-dns/loko/internal/edit/grant"
	"github.com/loko-dns/loko/internal/edit/once"
	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/overlay"
	"github.com/loko-dns/loko/signer/internal/commit"
	"github.com/loko-dns/loko/signer/internal/dnssec"
	"github.com/loko-dns/loko/signer/internal/keyring"
	"github.com/loko-dns/loko/signer/internal/report"
	"github.com/loko-dns/loko/signer/internal/zoneedit"
)

const (
	// patience is how long an editor goes on sending an edit, or building it again.
	patience = 30 * time.Second
	// A large edit has a second more for each slowestRate bytes, since its change waits for slow links.
	slowestRate = 8 << 10
	resendPause = 200 * time.Millisecond
)

// asEditor is [Service.Make] without a working key. The editor tries the edit on a
// verified state first, which finds most mistakes and gives the result its diff.
func (s *Service) asEditor(
	ctx context.Context, t commit.Target, spans []keyspace.Span, build Builder,
) (report.Result, error) {
	spans = slices.Concat(spans, grant.Spans(t.Editor.Name), dnssec.NoteSpans())
	began := time.Now()
	for conflicts := 0; ; conflicts++ {
		attempted := time.Now()
		p, err := s.prepare(ctx, t, spans, build)
		if err != nil {
			return report.Result{}, err
		}
		if !p.needed {
			result, err := s.Committer.Unchanged(ctx, t, p.state)
			return p.planned.Describe(result), err
		}
		v, err := s.send(ctx, p)
		switch {
		case err != nil:
			return report.Result{}, fmt.Errorf("%s: %w", t.Name, err)
		case v.Err == nil:
			return p.result(v), nil
		case !errors.Is(v.Err, edit.ErrPrecondition) || time.Since(began) > patience:
			return report.Result{}, fmt.Errorf("the signer of %s refused the edit: %w", t.Name, v.Err)
		}
		if err := commit.Backoff(ctx, time.Since(attempted), conflicts); err != nil {
			return report.Result{}, err
		}
	}
}

// A prepared is a signed edit, and what it would do to the state that it was built on.
type prepared struct {
	target  commit.Target
	state   *keyspace.State
	signed  *edit.Signed
	planned zoneedit.Finished
	needed  bool
}

func (s *Service) prepare(ctx context.Context, t commit.Target, spans []keyspace.Span, build Builder) (*prepared, error) {
	state, err := s.Client.Read(ctx, t.ID, commit.Linearizable, spans...)
	if err != nil {
		return nil, err
	}
	d, e, buildErr := try(t, state, build)
	e.Message = s.Committer.Credit().Message
	e.Source = t.Source
	p := &prepared{target: t, state: state}
	if p.signed, err = t.Editor.Sign(t.ID, e, time.Now().Add(edit.Lifetime)); err != nil {
		return nil, err
	}
	// What the editor may not do matters more than whether it could be done.
	if err := s.judge(ctx, state, p.signed); err != nil {
		return nil, fmt.Errorf("%s: %w", t.Name, err)
	}
	if buildErr != nil {
		return nil, buildErr
	}
	if keyring.IsZone(t.Name) {
		z := zoneEdit(state, d)
		z.Resolving = s.Finisher.Resolving
		if p.planned, err = z.Plan(); err != nil {
			return nil, err
		}
		if p.planned, err = z.WarnOfValidity(p.planned, time.Now()); err != nil {
			return nil, err
		}
	}
	p.needed = len(p.planned.Edits) > 0 || d.HasOthers()
	return p, s.Committer.AwaitAfter(ctx)
}

func (s *Service) judge(ctx context.Context, state *keyspace.State, signed *edit.Signed) error {
	tree, err := s.Client.Tree(ctx)
	if err != nil {
		return err
	}
	return grant.Judge{Tree: tree, Keyspace: state.ID(), Entries: state.Tree(), Now: time.Now()}.Check(signed)
}

func (p *prepared) result(v edit.Verdict) report.Result {
	r := report.Result{Name: p.target.Name, Keyspace: p.target.ID, Version: v.Version, Changed: v.Changed}
	if v.Changed {
		r = p.planned.Describe(r)
	}
	r.Serial = v.Serial
	return r
}

// send returns a signer's verdict. It sends the edit again while the outcome is unknown,
// which is safe because an edit applies once.
func (s *Service) send(ctx context.Context, p *prepared) (edit.Verdict, error) {
	request := httpapi.Request{Path: httpapi.EditsPath, Body: p.signed.Bytes()}
	request.Wait = httpapi.MaxEditWait + httpapi.TransferTimeout(int64(len(request.Body)))
	giveUp := time.Now().Add(patience + time.Duration(len(request.Body)/slowestRate)*time.Second)
	for sent := 0; ; sent++ {
		answer, err := s.Client.Post(ctx, request)
		if err == nil {
			return s.checkVerdict(p, answer)
		}
		// Nothing below is signed, so the keyspace has the last word.
		v, found, readErr := s.findVerdict(ctx, p)
		switch {
		case found:
			return v, readErr
		case readErr == nil && errors.Is(err, edit.ErrRepeated):
			return edit.Verdict{}, s.unverified(errors.New("it calls the edit a repeat, but the keyspace has no such edit"))
		case !transient(err) && sent == 0:
			return edit.Verdict{}, explainRefusal(err)
		case !transient(err) || time.Now().After(giveUp) || commit.Backoff(ctx, resendPause, 1) != nil:
			return edit.Verdict{}, p.unknown(err)
		}
	}
}

func transient(err error) bool {
	refusal, refused := errors.AsType[*httpapi.Error](err)
	return !refused || refusal.Uncertain() ||
		errors.Is(err, overlay.ErrBusy) || errors.Is(err, overlay.ErrUnavailable) || errors.Is(err, client.ErrNotReady)
}

func explainRefusal(err error) error {
	if errors.Is(err, httpapi.ErrNotFound) {
		return errors.New("the proxy is of a release that takes no edits: upgrade it, or use another")
	}
	return fmt.Errorf("the proxy refused the edit: %w", err)
}

func (p *prepared) unknown(cause error) error {
	return fmt.Errorf("outcome unknown: no signer's verdict arrived (%s); the edit may take effect until %s, "+
		"so read the data to find out (%w)", cause.Error(), p.signed.Expires.Format(time.RFC3339), overlay.ErrUnknown)
}

func (s *Service) checkVerdict(p *prepared, signed []byte) (edit.Verdict, error) {
	v, err := edit.CheckVerdict(p.state, p.signed.Hash, signed)
	if err != nil {
		return edit.Verdict{}, s.unverified(err)
	}
	return v, nil
}

func (s *Service) unverified(cause error) error {
	return fmt.Errorf("%w (from %s): %w; use another proxy to read whether the edit took effect, "+
		"and tell the operator (%w)", client.ErrUnverified, s.Client.Proxies()[0], cause, overlay.ErrUnknown)
}

// findVerdict returns the verdict that the keyspace holds on an edit, once that is on every edge.
func (s *Service) findVerdict(ctx context.Context, p *prepared) (_ edit.Verdict, found bool, _ error) {
	spans := append(Spans(p.target.Name), once.VerdictSpan(p.signed.Header))
	state, err := s.Client.Read(ctx, p.target.ID, commit.Linearizable, spans...)
	if err != nil {
		return edit.Verdict{}, false, err
	}
	v, found, err := once.Find(state.Tree(), p.signed.Header)
	if err == nil && found {
		err = s.Client.Settle(ctx, p.target.ID)
	}
	if err != nil {
		return edit.Verdict{}, false, err
	}
	v.Serial = SerialOf(p.target.Name, state)
	return v, found, nil
}

// SerialOf returns the serial of a zone, or 0 for any other keyspace.
func SerialOf(name string, state *keyspace.State) uint32 {
	if !keyring.IsZone(name) {
		return 0
	}
	mark, _ := zoneedit.StoredSerial(name, state.Tree()) // without an SOA it is 0
	return mark.Serial
}
