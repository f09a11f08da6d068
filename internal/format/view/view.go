package view

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/networks"
	"github.com/loko-dns/loko/keyspace"
)

// Limits on what every proxy indexes again when a view changes.
const (
	MaxViews    = 256
	MaxNetworks = 1024 // of one view
	MaxKeys     = 64   // of one view
)

// classView starts the key of a view, which goes on with its name.
const classView = "v"

// A View says which clients get its zones, and from which proxies.
type View struct {
	Name Name           `json:"-"`
	From []netip.Prefix `json:"from,omitempty"`
	// Keys are the canonical names of TSIG keys.
	Keys    []string         `json:"keys,omitempty"`
	Regions keyspace.Regions `json:"regions,omitempty"`
}

// New returns a view, with all that it names checked and in order.
func New(name Name, from []netip.Prefix, keys, regions []string) (View, error) {
	switch err := name.Check(); {
	case err != nil:
		return View{}, err
	case len(from)+len(keys) == 0:
		return View{}, errors.New("the view would have no clients: give it networks, or the names of TSIG keys")
	case len(from) > MaxNetworks || len(keys) > MaxKeys:
		return View{}, fmt.Errorf("%w: a view takes up to %d networks and %d keys",
			keyspace.ErrTooLarge, MaxNetworks, MaxKeys)
	}
	v := View{Name: name}
	for _, network := range from {
		network, err := networks.Parse(network.String())
		if err != nil {
			return View{}, err
		}
		v.From = append(v.From, network)
	}
	for i, key := range keys {
		// The directory is public, so a secret must not get in by mistake, nor be shown in the error.
		if _, ok := dns.IsDomainName(key); !ok || !keyPattern.MatchString(key) {
			return View{}, fmt.Errorf("key %d is not the name of a TSIG key: give the name alone, and no secret", i+1)
		}
		v.Keys = append(v.Keys, dns.CanonicalName(key))
	}
	slices.SortFunc(v.From, netip.Prefix.Compare)
	slices.Sort(v.Keys)
	v.From = slices.Compact(v.From)
	v.Keys = slices.Compact(v.Keys)
	if len(regions) == 0 {
		return v, nil
	}
	var policy keyspace.Policy
	err := policy.Set("regions", strings.Join(regions, ","))
	v.Regions = policy.Regions
	return v, err
}

var keyPattern = regexp.MustCompile(`^[A-Za-z0-9_.-]+$`)

// CheckBeside says why the view cannot join others, one of which it may replace.
func (v View) CheckBeside(others []View) error {
	others = slices.DeleteFunc(slices.Clone(others), func(other View) bool { return other.Name == v.Name })
	if len(others) >= MaxViews {
		return fmt.Errorf("%w: the tree has %d views: remove one first", keyspace.ErrTooLarge, len(others))
	}
	for _, other := range others {
		for _, network := range v.From {
			if slices.Contains(other.From, network) {
				return fmt.Errorf("%s is in view %s already: take it out there, or give a narrower network",
					network, other.Name)
			}
		}
		for _, key := range v.Keys {
			if slices.Contains(other.Keys, key) {
				return fmt.Errorf("key %s picks view %s already: give each view a key of its own", key, other.Name)
			}
		}
	}
	return nil
}

// ServedIn reports whether the proxies of a region answer from the view.
func (v View) ServedIn(region string) bool {
	return v.Regions == "" || slices.Contains(v.Regions.Names(), region)
}

// Confine returns a policy as it must be for a zone of the view.
func (v View) Confine(p keyspace.Policy) keyspace.Policy {
	p.Access = keyspace.AccessPrivate
	if v.Regions != "" {
		p.Replicas = keyspace.ReplicasDemand
		p.Regions = v.Regions
	}
	return p
}

func (n Name) key() []byte { return []byte(classView + string(n)) }

// Edit returns the edit that stores the view.
func (v View) Edit() keyspace.Edit {
	value, _ := json.Marshal(v) // networks and strings always encode
	return keyspace.Edit{Key: v.Name.key(), Value: value}
}

// Remove returns the edit that deletes the view, and not its zones.
func (n Name) Remove() keyspace.Edit { return keyspace.Edit{Key: n.key(), Delete: true} }

// Parse reads an entry of a directory. It is false for any entry that is not a view;
// without a value, it still gives the name.
func Parse(key, value []byte) (v View, ok bool) {
	name, ok := strings.CutPrefix(string(key), classView)
	if !ok || Name(name).Check() != nil {
		return View{}, false
	}
	if json.Unmarshal(value, &v) != nil {
		return View{Name: Name(name)}, false
	}
	v.Name = Name(name)
	return v, true
}

// Span returns the span that [Name.Read] reads.
func (n Name) Span() keyspace.Span { return keyspace.Key(n.key()) }

// Read returns the view with the name. If there is none, the error wraps [ErrUnknown].
func (n Name) Read(d keyspace.Directory) (View, error) {
	value, _, err := d.Tree().Get(n.key())
	v, ok := Parse(n.key(), value)
	if err == nil && !ok {
		err = fmt.Errorf("%w: none is named %.64q: see `loko view list`, or make it with `loko view add`",
			ErrUnknown, string(n))
	}
	return v, err
}

// AllSpan returns the span that [All] reads.
func AllSpan() keyspace.Span { return keyspace.Prefix([]byte(classView)) }

// All returns the views, in order of name.
func All(d keyspace.Directory) (views []View, _ error) {
	entries, err := d.Tree().Scan(AllSpan())
	if err != nil {
		return nil, err
	}
	for key, value := range entries {
		if v, ok := Parse(key, value); ok {
			views = append(views, v)
		}
	}
	return views, nil
}
