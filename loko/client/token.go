package client

import (
	"errors"
	"slices"
	"sync"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/overlay"
)

// Token returns what the client has seen, for another's [Client.Follow]. It is
// opaque, printable, and under a kilobyte.
func (c *Client) Token() string { return c.seen.lend(true).String() }

// Follow adds what another client of the tree has seen to what this one has.
func (c *Client) Follow(token string) error {
	t, err := httpapi.ParseToken(token)
	if err != nil {
		return errors.New("the token is damaged: pass it on exactly as it came")
	}
	c.seen.merge(t)
	return nil
}

// seen is a client's token, which its concurrent requests share.
type seen struct {
	mu    sync.Mutex
	token httpapi.Token
	// losses counts how often marks have been dropped or pruned.
	losses uint64
}

// A loan is the token that one request bears.
type loan struct {
	httpapi.Token
	whole  bool
	losses uint64
}

// lend returns the whole token, or its stamp alone.
func (s *seen) lend(whole bool) loan {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !whole {
		return loan{Token: httpapi.Token{Stamp: s.token.Stamp}}
	}
	return loan{s.token, true, s.losses}
}

func (s *seen) merge(t httpapi.Token) { s.redeem(loan{}, t) }

// redeem takes an answer's token. That stands for all that its request bore, so
// only what other requests have seen meanwhile is kept beside it.
func (s *seen) redeem(lent loan, answer httpapi.Token) {
	s.mu.Lock()
	defer s.mu.Unlock()
	before := s.token.Past
	if lent.whole && lent.losses == s.losses && len(answer.Past.Marks) > 0 {
		since := slices.DeleteFunc(slices.Clone(before.Marks), func(m overlay.Mark) bool { return slices.Contains(lent.Past.Marks, m) })
		s.token.Past = overlay.Past{Marks: since}
	}
	s.token = s.token.Merge(answer)
	for _, old := range before.Marks {
		if !slices.ContainsFunc(s.token.Past.Marks, func(m overlay.Mark) bool { return m.Object == old.Object }) {
			s.losses++
		}
	}
	if answer.Past.Unlisted || answer.Past.Settled && !before.Settled {
		s.losses++
	}
}
