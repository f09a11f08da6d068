// Package lokodns is a [libdns] provider for LOKO, for Caddy, CertMagic and other
// programs that manage DNS records through that interface.
//
// Give a [Provider] the URL of any proxy, and a folder with the keys of its zones.
// It connects at the first call.
//
//	provider := &lokodns.Provider{Server: "http://127.0.0.1:8053", Keys: "/var/lib/loko/keys"}
//	challenge := libdns.TXT{Name: "_acme-challenge", TTL: time.Minute, Text: token}
//	added, err := provider.AppendRecords(ctx, "example.com.", []libdns.Record{challenge})
//
// The zone must exist: create it with "loko apply". Changes are signed in this
// process, so the keys never reach the proxy. In place of the zone's keys, give it an
// editor's, which can be held to the names that it needs: see [Provider.EditorKey].
//
// A call that writes makes one signed change, so all of it takes effect or none.
// It returns once every connected edge serves the change. After an error the zone
// is as it was, unless the error wraps [overlay.ErrUnknown]: then the whole change
// may yet take effect.
//
// In a zone that LOKO signs, the signatures are part of the change. The records of
// DNSSEC (RRSIG, NSEC, NSEC3, NSEC3PARAM, DNSKEY, CDS and CDNSKEY) are neither
// returned nor accepted. DS records are.
//
// A TTL of zero is stored as zero. Names in a record's data read as in a zone
// file: without a final dot they are relative to the zone.
package lokodns

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/libdns/libdns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/overlay"
	"github.com/loko-dns/loko/signer"
)

const (
	defaultServer = "http://127.0.0.1:8053"
	// libdns asks for a few retries, within a couple of seconds.
	maxRetries = 3
	firstPause = 100 * time.Millisecond
)

var linearizable = keyspace.Level{Kind: keyspace.Linearizable}

// A Provider manages the zones of one tree. It is safe for concurrent use. Its
// fields and its keys are read at the first call that finds them valid.
type Provider struct {
	// Server is the URL of any proxy's API. The default is http://127.0.0.1:8053.
	Server string `json:"server,omitempty"`
	// Keys is the folder "keys" of a LOKO_HOME. An imported working key for each
	// zone is enough there.
	Keys string `json:"keys,omitempty"`
	// EditorKey is what "loko editor add" printed, or a file that holds it. It takes the
	// place of Keys, and needs a signer to be running. With neither, it is $LOKO_EDITOR_KEY.
	EditorKey string `json:"editor_key,omitempty"`
	// Tree is the ID of the only tree to trust. The default is that of EditorKey, or
	// else the one that Server names first.
	Tree string `json:"tree,omitempty"`

	mu     sync.Mutex
	client *client.Client
	signer *signer.Signer
}

var (
	_ libdns.RecordGetter   = (*Provider)(nil)
	_ libdns.RecordAppender = (*Provider)(nil)
	_ libdns.RecordSetter   = (*Provider)(nil)
	_ libdns.RecordDeleter  = (*Provider)(nil)
	_ libdns.ZoneLister     = (*Provider)(nil)
)

// GetRecords returns a zone's records, verified against its owner's signature.
// The candidates of steered names are not among them.
func (p *Provider) GetRecords(ctx context.Context, zone string) ([]libdns.Record, error) {
	return call(ctx, p, func() ([]libdns.Record, error) {
		z, err := p.client.Zone(ctx, zone, linearizable)
		if err != nil {
			return nil, err
		}
		data := keyspace.Prefix([]byte{rrset.ClassData})
		state, err := p.client.Read(ctx, z.Keyspace, linearizable, data)
		if err != nil {
			return nil, err
		} else if state.Version() == 0 {
			return nil, fmt.Errorf("%w of zone %s: apply its zone file, or ask another proxy",
				client.ErrEmpty, z.Origin)
		}
		entries, err := state.Tree().Scan(data)
		if err != nil {
			return nil, err
		}
		var records []libdns.Record
		for key, value := range entries {
			set, err := rrset.Decode(key, value)
			if err != nil {
				return nil, err
			}
			records = append(records, export(slices.DeleteFunc(set, isDNSSEC), z.Origin)...)
		}
		return records, nil
	})
}

// ListZones returns the zones of the tree that the keys are for, in order.
func (p *Provider) ListZones(ctx context.Context) ([]libdns.Zone, error) {
	return call(ctx, p, func() ([]libdns.Zone, error) {
		directory, err := p.client.Directory(ctx, linearizable, keyspace.ZonesSpan())
		if err != nil {
			return nil, err
		}
		served, err := directory.Zones()
		if err != nil {
			return nil, err
		}
		var zones []libdns.Zone
		for _, origin := range slices.Sorted(maps.Keys(served)) {
			if id, err := p.signer.KeyspaceID(ctx, origin); err != nil && !errors.Is(err, signer.ErrNotOwner) {
				return nil, err
			} else if id == served[origin] {
				zones = append(zones, libdns.Zone{Name: origin})
			}
		}
		return zones, nil
	})
}

// call runs an attempt with a client and a signer, and again after a transient
// failure that has changed nothing.
func call[T any](ctx context.Context, p *Provider, attempt func() ([]T, error)) ([]T, error) {
	if err := p.open(); err != nil {
		return nil, err
	}
	for retries := 0; ; retries++ {
		result, err := attempt()
		if retries == maxRetries || !isTransient(err) {
			return result, err
		}
		select {
		case <-time.After(firstPause << retries):
		case <-ctx.Done():
			return nil, errors.Join(ctx.Err(), err)
		}
	}
}

var transientErrors = []error{client.ErrUnreachable, client.ErrNotReady, overlay.ErrBusy, overlay.ErrUnavailable}

func isTransient(err error) bool {
	return !errors.Is(err, overlay.ErrUnknown) &&
		slices.ContainsFunc(transientErrors, func(target error) bool { return errors.Is(err, target) })
}

func (p *Provider) open() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.client != nil {
		return nil
	}
	keys, err := p.openKeys()
	if err != nil {
		return err
	}
	options := client.Options{Trees: keys.Trees()}
	if p.Tree != "" {
		tree, err := keyspace.ParseID(p.Tree)
		if err != nil {
			return fmt.Errorf(`set the provider's "tree" to what "loko trust show" prints: %w`, err)
		}
		options.Trees = []keyspace.ID{tree}
	}
	c, err := client.New(cmp.Or(p.Server, defaultServer), options)
	if err != nil {
		return err
	}
	p.client, p.signer = c, signer.New(keys, c)
	return nil
}

func (p *Provider) openKeys() (*signer.Keys, error) {
	switch editor := cmp.Or(p.EditorKey, os.Getenv("LOKO_EDITOR_KEY")); {
	case p.Keys != "" && p.EditorKey != "":
		return nil, errors.New(`the provider has both "keys" and "editor_key": set only one`)
	case p.Keys == "" && editor != "":
		return signer.OpenEditorKey(editor)
	case p.Keys == "":
		return nil, fmt.Errorf(`%w: set the provider's "keys" to the folder keys of a LOKO_HOME, `+
			`or its "editor_key" to what "loko editor add" printed`, signer.ErrNoKey)
	}
	keys, err := signer.OpenKeys(p.Keys)
	if errors.Is(err, signer.ErrNoKey) {
		return nil, fmt.Errorf(`%w in %s: set the provider's "keys" to the folder keys of a LOKO_HOME, `+
			`after "loko key import" there`, signer.ErrNoKey, p.Keys)
	}
	return keys, err
}
