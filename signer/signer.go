package signer

import (
	"cmp"
	"time"

	"github.com/loko-dns/loko/internal/edit/author"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer/internal/access"
	"github.com/loko-dns/loko/signer/internal/apply"
	"github.com/loko-dns/loko/signer/internal/catalog"
	"github.com/loko-dns/loko/signer/internal/commit"
	"github.com/loko-dns/loko/signer/internal/directory"
	"github.com/loko-dns/loko/signer/internal/edits"
	"github.com/loko-dns/loko/signer/internal/followed"
	"github.com/loko-dns/loko/signer/internal/keyring"
	"github.com/loko-dns/loko/signer/internal/merge"
	"github.com/loko-dns/loko/signer/internal/plain"
	"github.com/loko-dns/loko/signer/internal/records"
	"github.com/loko-dns/loko/signer/internal/revert"
	"github.com/loko-dns/loko/signer/internal/rollback"
	"github.com/loko-dns/loko/signer/internal/signing"
	"github.com/loko-dns/loko/signer/internal/zoneedit"
)

// Errors of a [Signer]. It also returns those of its client.
var (
	// ErrNoKey means that there is no master seed or working key to sign with.
	ErrNoKey = keyring.ErrNoKey
	// ErrNotOwner means that a keyspace was made from another seed.
	ErrNotOwner = keyring.ErrNotOwner
	// ErrNotOperator means that the tree's directory was made from another seed.
	ErrNotOperator = keyring.ErrNotOperator
	// ErrPresigned means that an edit would break signatures made elsewhere.
	ErrPresigned = zoneedit.ErrPresigned
	// ErrVersionGone means that the history which is kept does not reach back to a version.
	ErrVersionGone = rollback.ErrVersionGone
	// ErrStalePlan means that a zone has changed since it was planned.
	ErrStalePlan = apply.ErrStalePlan
)

// A Signer edits keyspaces through one proxy. It is safe for concurrent use.
type Signer struct {
	keys      *keyring.Ring
	client    *client.Client
	committer *commit.Committer
	finisher  *zoneedit.Finisher
	finder    *directory.Finder

	// The ways in.
	operator *directory.Operator
	records  *records.Service
	signing  *signing.Service
	files    *apply.Service
	merging  *merge.Service
	plain    *plain.Service
	rollback *rollback.Service
	revert   *revert.Service
	access   *access.Service
	followed *followed.Service
	catalogs *catalog.Service
}

// New returns a signer. With nil keys it can only read. Otherwise they become a
// keyring of the client, so that it reads this owner's private keyspaces.
func New(keys *Keys, proxy *client.Client) *Signer {
	if keys != nil && proxy != nil {
		proxy.AddKeyring(keys)
	}
	finisher := &zoneedit.Finisher{Now: time.Now, RootNow: signing.RootClock(proxy), Resolving: zoneedit.AskRoot(proxy)}
	return assemble((*keyring.Ring)(keys), proxy, commit.New(proxy), finisher)
}

// assemble builds a signer around the parts that have state.
func assemble(keys *keyring.Ring, proxy *client.Client, c *commit.Committer, f *zoneedit.Finisher) *Signer {
	finder := &directory.Finder{Client: proxy, Keys: keys}
	operator := &directory.Operator{Client: proxy, Finder: finder, Committer: c, Now: f.Now}
	zoneSigning := &signing.Service{Client: proxy, Finder: finder, Committer: c, Finisher: f, Now: f.Now}
	making := &edits.Service{Client: proxy, Committer: c, Finisher: f}
	files := &apply.Service{
		Client: proxy, Finder: finder, Operator: operator, Committer: c, Finisher: f, Signing: zoneSigning,
	}
	catalogs := &catalog.Service{Files: files}
	if proxy != nil && proxy.View() != "" {
		// The directory and the catalogs are public, and a message may tell of the view's records.
		operator.Committer = c.As(author.Credit{Author: c.Credit().Author})
		catalogs = assemble(keys, proxy.InView(""), operator.Committer, f).catalogs
	}
	return &Signer{
		keys:      keys,
		client:    proxy,
		committer: c,
		finisher:  f,
		finder:    finder,
		operator:  operator,
		records: &records.Service{
			Client: proxy, Finder: finder, Committer: c, Finisher: f, Edits: making, Files: files,
		},
		signing:  zoneSigning,
		files:    files,
		merging:  &merge.Service{Client: proxy, Finder: finder, Edits: making, Files: files},
		plain:    &plain.Service{Client: proxy, Finder: finder, Operator: operator, Committer: c, Edits: making},
		revert:   &revert.Service{Finder: finder, Edits: making},
		rollback: &rollback.Service{Client: proxy, Finder: finder, Committer: c, Finisher: f},
		access:   &access.Service{Client: proxy, Keys: keys, Finder: finder, Committer: c},
		followed: &followed.Service{Client: proxy, Finder: finder, Committer: c},
		catalogs: catalogs,
	}
}

// After returns a signer whose changes name, under their signatures, versions of
// other keyspaces. Such a change is refused unless those are committed, and takes
// effect only once they are on every edge.
func (s *Signer) After(versions ...keyspace.Ref) *Signer {
	return assemble(s.keys, s.client, s.committer.After(versions...), s.finisher)
}

// As returns a signer whose changes name an author and give a message in the log, which is
// as public as the keyspace. Either may be empty. An editor's name is always that of its key.
func (s *Signer) As(name, message string) (*Signer, error) {
	if err := cmp.Or(author.CheckName(name), author.CheckText(message, "")); err != nil {
		return nil, err
	}
	credit := author.Credit{Author: author.Author{Name: name}, Message: message}
	return assemble(s.keys, s.client, s.committer.As(credit), s.finisher), nil
}
