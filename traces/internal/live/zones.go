package live

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer"
	"github.com/loko-dns/loko/traces/internal/scene"
)

const (
	// maxNames bounds the names taken from a log. Any more are answered as absent.
	maxNames = 1 << 20
	// concurrentPolicies lets the root commit policies in groups.
	concurrentPolicies = 64
)

// fill gives the root its zones, each under the policy.
func (t *tree) fill(ctx context.Context, s *scene.Scene, policy keyspace.Policy, files []*signer.ZoneFile) (err error) {
	if len(files) == 0 {
		if files, err = t.zonesOf(s); err != nil {
			return err
		}
	}
	root := t.sites[0].signer
	if _, err := root.Apply(ctx, signer.ApplyOptions{}, files...); err != nil {
		return err
	}
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(concurrentPolicies)
	for _, file := range files {
		group.Go(func() error {
			_, _, err := root.SetPolicy(ctx, file.Origin(), func(p *keyspace.Policy) error { *p = policy; return nil })
			return err
		})
	}
	return group.Wait()
}

// zonesOf gives each name that is asked for a value of 16 bytes, as §5.3 of the
// paper does.
func (t *tree) zonesOf(s *scene.Scene) ([]*signer.ZoneFile, error) {
	texts := make([][]byte, len(s.Keyspaces))
	seen := map[string]bool{}
	for op, err := range s.Operations(scene.Knobs{}) {
		if err != nil {
			return nil, err
		}
		if name := strings.ToLower(op.Name); op.Keyspace != scene.NoKeyspace && !seen[name] && len(seen) < maxNames {
			seen[name] = true
			if name[0] == '$' { // or it would read as a directive
				name = `\` + name
			}
			texts[op.Keyspace] = fmt.Appendf(texts[op.Keyspace], "%s AAAA 2001:db8::1\n", name)
		}
	}
	const apex = "$TTL 300\n@ SOA ns.invalid. admin.invalid. 1 7200 900 86400 300\n@ NS ns.invalid.\n"
	files := make([]*signer.ZoneFile, len(texts))
	path := filepath.Join(t.dir, "zone")
	for i, text := range texts {
		err := os.WriteFile(path, append([]byte(apex), text...), 0o600)
		if err == nil {
			files[i], err = signer.ReadZoneFile(path, s.Keyspaces[i].Name)
		}
		if err != nil {
			return nil, fmt.Errorf("build zone %s from the log: %w", s.Keyspaces[i].Name, err)
		}
	}
	return files, nil
}
