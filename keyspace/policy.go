package keyspace

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"slices"
	"strings"
)

// maxPolicySize bounds what every proxy parses again with each change.
const maxPolicySize = 16 << 10

// Replicas says which proxies are sent each update.
type Replicas uint8

// With ReplicasDemand, a proxy subscribes only while reads outnumber writes.
const (
	ReplicasAll Replicas = iota
	ReplicasDemand
)

// CutOff says how a proxy answers DNS when it cannot confirm its copy.
type CutOff uint8

// CutOffStale answers from the last verified version, and CutOffFail with SERVFAIL.
const (
	CutOffStale CutOff = iota
	CutOffFail
)

// Durability says whose disk an update is on when it is acknowledged.
type Durability uint8

// DurabilityLocal waits only for the disks of the host and its parent.
const (
	DurabilityRoot Durability = iota
	DurabilityLocal
)

// Access says who may read a keyspace.
type Access uint8

// AccessPrivate needs a credential that the owner has signed, and rules out DNS.
const (
	AccessPublic Access = iota
	AccessPrivate
)

var (
	accessNames     = []string{"public", "private"}
	replicasNames   = []string{"all", "demand"}
	cutOffNames     = []string{"stale", "fail"}
	durabilityNames = []string{"root", "local"}

	errUnknownSetting = errors.New(
		"is not a policy setting: use level, level:NAME, max-missed, replicas, cut-off, durability, regions or access")
)

// A Policy is how an owner wants a keyspace to be served. It is an entry of the
// keyspace, and so signed. Begin from [DefaultPolicy] or [State.Policy].
type Policy struct {
	// Level is the level of DNS queries.
	Level      Level
	Replicas   Replicas
	CutOff     CutOff
	Durability Durability
	Access     Access
	// Regions are where the keyspace may be hosted.
	Regions Regions
	// MaxMissed, unless zero, is how many acknowledged updates a bounded read may lack.
	MaxMissed uint64

	// rules holds the lines that set a level by name and type, sorted.
	rules string
	// unknown holds the lines of later releases, so that an edit keeps them.
	unknown string
}

// DefaultPolicy returns the policy of a keyspace that states none.
func DefaultPolicy() Policy { return Policy{Level: Level{Kind: Fresh}} }

// PolicySpan returns the span that [State.Policy] reads.
func PolicySpan() Span { return Key([]byte(classPolicy)) }

// Set changes one setting, named and spelled as [Policy.Settings] gives them.
func (p *Policy) Set(key, value string) error {
	switch key {
	case "level":
		level, err := ParseLevel(value)
		if err == nil {
			p.Level = level
		}
		return err
	case "replicas":
		return choose(&p.Replicas, replicasNames, key, value)
	case "cut-off":
		return choose(&p.CutOff, cutOffNames, key, value)
	case "durability":
		return choose(&p.Durability, durabilityNames, key, value)
	case "access":
		return choose(&p.Access, accessNames, key, value)
	case "regions":
		return p.Regions.set(value)
	case "max-missed":
		return p.setMaxMissed(value)
	}
	if pattern, ok := strings.CutPrefix(key, rulePrefix); ok {
		return p.setRule(pattern, value)
	}
	return fmt.Errorf("%.64q %w", key, errUnknownSetting)
}

func choose[T ~uint8](field *T, names []string, key, value string) error {
	i := slices.Index(names, value)
	if i < 0 {
		return fmt.Errorf("%s cannot be %.64q: use %s", key, value, strings.Join(names, " or "))
	}
	*field = T(i)
	return nil
}

// Settings yields each setting's name and value. Those after durability are left
// out while they have their defaults.
func (p Policy) Settings() iter.Seq2[string, string] {
	return func(yield func(key, value string) bool) {
		for line := range strings.Lines(p.text()) {
			if key, value, _ := strings.Cut(strings.TrimSuffix(line, "\n"), "="); !yield(key, value) {
				return
			}
		}
	}
}

func (p Policy) text() string {
	return fmt.Sprintf("level=%s\nreplicas=%s\ncut-off=%s\ndurability=%s\n%s%s",
		p.Level,
		nameOf(replicasNames, p.Replicas),
		nameOf(cutOffNames, p.CutOff),
		nameOf(durabilityNames, p.Durability),
		p.optionalText(), p.unknown)
}

func (p Policy) optionalText() (text string) {
	if p.Access != AccessPublic {
		text += "access=" + nameOf(accessNames, p.Access) + "\n"
	}
	if p.Regions != "" {
		text += "regions=" + string(p.Regions) + "\n"
	}
	if p.MaxMissed > 0 {
		text += fmt.Sprintf("max-missed=%d\n", p.MaxMissed)
	}
	return text + p.rules
}

// String returns the settings as KEY=VALUE words.
func (p Policy) String() string { return strings.Join(strings.Fields(p.text()), " ") }

// Check refuses settings that cannot hold together.
func (p Policy) Check() error { return cmp.Or(p.checkStored(), p.checkContract()) }

// checkStored refuses what no release has ever let into a keyspace.
func (p Policy) checkStored() error {
	if p.Level.Kind == Causal {
		return errCausalDNS
	}
	if p.Durability == DurabilityLocal && p.Replicas == ReplicasAll {
		return errors.New("durability=local rules out subscriptions: set replicas=demand with it")
	}
	return nil
}

// Edit returns the edit that puts the policy in force.
func (p Policy) Edit() Edit { return Edit{Key: []byte(classPolicy), Value: []byte(p.text())} }

func readPolicy(t Tree) (Policy, error) {
	p := DefaultPolicy()
	text, _, err := t.Get([]byte(classPolicy))
	if err != nil {
		return Policy{}, err
	}
	if len(text) > maxPolicySize {
		return Policy{}, fmt.Errorf("%w: the policy has %d bytes, and the limit is %d",
			ErrTooLarge, len(text), maxPolicySize)
	}
	for line := range strings.Lines(string(text)) {
		if err := p.readLine(line); err != nil {
			return Policy{}, fmt.Errorf("%w: policy: %w", ErrMalformed, err)
		}
	}
	if err := p.checkStored(); err != nil {
		return Policy{}, fmt.Errorf("%w: policy: %w", ErrMalformed, err)
	}
	return p, nil
}

func (p *Policy) readLine(line string) error {
	setting, ended := strings.CutSuffix(line, "\n")
	key, value, found := strings.Cut(setting, "=")
	if !ended || !found || !isWord(setting) {
		return fmt.Errorf("%.64q is not a line of KEY=VALUE", line)
	}
	err := p.Set(key, value)
	if errors.Is(err, errUnknownSetting) {
		p.unknown += line
		return nil
	}
	return err
}
