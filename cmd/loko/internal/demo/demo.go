// Package demo runs a small tree of real proxies in one process, with the
// delays of a wide-area network added to their links.
package demo

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/loko-dns/loko/cmd/loko/internal/home"
	"github.com/loko-dns/loko/cmd/loko/internal/serve"
	"github.com/loko-dns/loko/examples"
	"github.com/loko-dns/loko/loko"
	"github.com/loko-dns/loko/signer"
)

// A Site is a proxy of the demo.
type Site struct {
	Name, Region string
	Parent       string        // empty for the root
	Delay        time.Duration // added each way to the link to the parent
	*serve.Server
}

// layout lists parents before their children. The delays are synthetic.
func layout() []*Site {
	const ms = time.Millisecond
	return []*Site{
		{Name: "new-york", Region: "america"},
		{Name: "seattle", Region: "america", Parent: "new-york", Delay: 30 * ms},
		{Name: "frankfurt", Region: "europe", Parent: "new-york", Delay: 40 * ms},
		{Name: "london", Region: "europe", Parent: "frankfurt", Delay: 8 * ms},
		{Name: "warsaw", Region: "europe", Parent: "frankfurt", Delay: 10 * ms},
		{Name: "tokyo", Region: "asia", Parent: "new-york", Delay: 75 * ms},
		{Name: "seoul", Region: "asia", Parent: "tokyo", Delay: 15 * ms},
	}
}

// A Tree is the running demo.
type Tree struct {
	Home     home.Home // temporary; it also holds the data folders
	ZoneFile string
	Sites    []*Site // the root first

	firstPort uint16
	// owner signs through the root. It is nil until that has started.
	owner        *signer.Signer
	releaseOwner func()
}

// Start starts the proxies and applies the example zone. They answer DNS on
// loopback ports from firstPort up, or on free ones where those are taken.
func Start(ctx context.Context, firstPort uint16) (*Tree, error) {
	dir, err := os.MkdirTemp("", "loko-demo-")
	if err != nil {
		return nil, err
	}
	t := &Tree{
		Home: home.Home(dir), ZoneFile: filepath.Join(dir, "example.com.zone"), Sites: layout(),
		firstPort: firstPort,
	}
	if err := t.build(ctx); err != nil {
		return nil, errors.Join(err, t.Close())
	}
	return t, nil
}

func (t *Tree) build(ctx context.Context) (err error) {
	root := t.Sites[0]
	if err := t.start(ctx, root, ""); err != nil {
		return err
	}
	if t.owner, t.releaseOwner, err = root.Signer(); err != nil {
		return err
	}
	if err := t.addZone(ctx, t.ZoneFile, "", examples.Zone); err != nil {
		return err
	}
	return t.startChildren(ctx, root)
}

// addZone writes a zone file, and applies it.
func (t *Tree) addZone(ctx context.Context, path, origin, text string) error {
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		return err
	}
	file, err := signer.ReadZoneFile(path, origin)
	if err != nil {
		return err
	}
	_, err = t.owner.Apply(ctx, signer.ApplyOptions{}, file)
	return err
}

// startChildren starts all the sites below parent.
func (t *Tree) startChildren(ctx context.Context, parent *Site) error {
	operator, release, err := parent.Signer()
	if err != nil {
		return err
	}
	defer release()
	group, ctx := errgroup.WithContext(ctx)
	for _, site := range t.Sites {
		if site.Parent != parent.Name {
			continue
		}
		group.Go(func() error {
			token, err := operator.Invite(ctx, time.Hour)
			if err != nil {
				return err
			}
			if err := t.start(ctx, site, token); err != nil {
				return err
			}
			return t.startChildren(ctx, site)
		})
	}
	return group.Wait()
}

func (t *Tree) start(ctx context.Context, site *Site, token string) (err error) {
	const anyPort = "127.0.0.1:0"
	config := loko.ProxyConfig{
		Data: filepath.Join(t.Home.Data(), site.Name), Name: site.Name, Region: site.Region, Join: token,
		DNS: []string{anyPort}, API: anyPort, Overlay: anyPort, Workers: 1,
		LinkDelay: func(string) time.Duration { return site.Delay }, FixedParent: true,
		MigrationWindow: migrationWindow,
		Logger:          slog.New(slog.DiscardHandler),
	}
	port := int(t.firstPort) + slices.Index(t.Sites, site)
	if t.firstPort != 0 && port <= math.MaxUint16 {
		config.DNS = []string{fmt.Sprintf("127.0.0.1:%d", port)}
	}
	site.Server, err = serve.Start(ctx, t.Home, config)
	if _, taken := errors.AsType[*loko.ListenError](err); taken {
		config.DNS = []string{anyPort}
		site.Server, err = serve.Start(ctx, t.Home, config)
	}
	if err != nil {
		return fmt.Errorf("start %s: %w", site.Name, err)
	}
	return site.WaitReady(ctx)
}

// Close stops the proxies, children first, and removes the home.
func (t *Tree) Close() error {
	if t.owner != nil {
		t.releaseOwner()
	}
	var errs []error
	for _, site := range slices.Backward(t.Sites) {
		if site.Server != nil {
			errs = append(errs, site.Close())
		}
	}
	return errors.Join(append(errs, os.RemoveAll(string(t.Home)))...)
}

// Program returns a word that runs this binary from any folder for as long as
// the demo runs, even if `go run` made it.
func (t *Tree) Program() (string, error) {
	self, err := os.Executable()
	if err != nil {
		return "", err
	}
	if onPath, err := exec.LookPath("loko"); err == nil && sameFile(onPath, self) {
		return "loko", nil
	}
	// The build cache's paths are too long to read.
	if link := filepath.Join(string(t.Home), "loko"); len(link) < len(self) && os.Symlink(self, link) == nil {
		return link, nil
	}
	return self, nil
}

func sameFile(a, b string) bool {
	infoA, errA := os.Stat(a)
	infoB, errB := os.Stat(b)
	return errA == nil && errB == nil && os.SameFile(infoA, infoB)
}
