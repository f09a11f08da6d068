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
func (c *Client) Token() string { return c.conn.token.clone(true).String() }

// Follow adds what another client of the tree has seen to what this one has.
func (c *Client) Follow(token string) error {
	t, err := httpapi.ParseToken(token)
	if err != nil {
		return errors.New("the token is damaged: pass it on exactly as it came")
	}
	c.conn.token.merge(t)
	return nil
}

// A sharedToken is what a client has seen. Its concurrent requests share it.
type sharedToken struct {
	mu    sync.Mutex
	token httpapi.Token
	// losses counts how often marks have been dropped or pruned.
	losses uint64
}

// A sentToken is the copy that one request carries.
type sentToken struct {
	httpapi.Token
	whole  bool
	losses uint64
}

// carry gives a request a copy of the token, and merges the one that it returns.
func (s *sharedToken) carry(whole bool, request func(httpapi.Token) (httpapi.Token, error)) error {
	sent := s.clone(whole)
	answer, err := request(sent.Token)
	s.mergeAnswer(sent, answer)
	return err
}

// clone returns the whole token, or its stamp alone.
func (s *sharedToken) clone(whole bool) sentToken {
	s.mu.Lock()
	defer s.mu.Unlock()
	if !whole {
		return sentToken{Token: httpapi.Token{Stamp: s.token.Stamp}}
	}
	return sentToken{s.token, true, s.losses}
}

func (s *sharedToken) merge(t httpapi.Token) { s.mergeAnswer(sentToken{}, t) }

// mergeAnswer takes an answer's token. That stands for all that its request carried, so
// only what other requests have seen meanwhile is kept beside it.
func (s *sharedToken) mergeAnswer(sent sentToken, answer httpapi.Token) {
	s.mu.Lock()
	defer s.mu.Unlock()
	before := s.token.Past
	if sent.whole && sent.losses == s.losses && len(answer.Past.Marks) > 0 {
		since := slices.DeleteFunc(slices.Clone(before.Marks), func(m overlay.Mark) bool {
			return slices.Contains(sent.Past.Marks, m)
		})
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
