package patch

import (
	"bytes"
	"cmp"
	"encoding/hex"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/charset"
	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
	"github.com/loko-dns/loko/internal/edit/author"
	"github.com/loko-dns/loko/internal/edit/base"
	"github.com/loko-dns/loko/internal/format/view"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/signer/internal/edits"
	"github.com/loko-dns/loko/signer/internal/zoneedit"
)

// ReadPlan reads a file that [Plan.Write] wrote.
func ReadPlan(path string) (Plan, error) {
	text, err := charset.ReadFile(path, MaxPlanSize)
	if err != nil {
		return Plan{}, err
	}
	plan, line, err := parsePlan(text)
	if err != nil {
		return Plan{}, fmt.Errorf("%s:%d: %w: make a plan with `loko plan --out`", path, line, err)
	}
	return plan, nil
}

// A parser reads a plan line by line.
type parser struct {
	plan         Plan
	begun, ended bool
	origins      map[string]bool

	// The zone that is being read, and its records by key.
	patch               *Patch
	before, after, base recordSets
}

type recordSets map[string][]dns.RR

func parsePlan(text string) (_ Plan, number int, _ error) {
	if !strings.Contains(text, "\n") {
		text = strings.ReplaceAll(text, "\r", "\n")
	}
	r := parser{origins: map[string]bool{}}
	for line := range strings.Lines(text) {
		number++
		if err := r.line(strings.TrimSpace(line)); err != nil {
			return Plan{}, number, err
		}
	}
	if !r.ended {
		return Plan{}, max(number, 1), errors.New("the plan is cut short")
	}
	return r.plan, number, nil
}

func (r *parser) line(line string) (err error) {
	word, rest := cutWord(line)
	switch {
	case line == "":
	case !r.begun:
		r.begun = true
		return checkHeading(line)
	case strings.ContainsFunc(line, func(c rune) bool { return c != '\t' && (c < ' ' || c > '~') }):
		return errors.New("a plan holds only printable ASCII")
	case r.ended:
		return errors.New("there is text after the plan's end")
	case word == "tree" && r.plan.Tree == keyspace.ID{}:
		r.plan.Tree, err = keyspace.ParseID(rest)
	case word == "view" && r.plan.View == view.Public && r.patch == nil:
		r.plan.View = view.Name(rest)
		err = r.plan.View.Check()
	case word == "zone":
		return cmp.Or(r.endZone(), r.beginZone(cutWord(rest)))
	case r.patch == nil:
		return errors.New("the plan names no zone")
	case line == "end":
		r.ended = true
		return r.endZone()
	default:
		return r.zoneLine(word, rest)
	}
	return err
}

func cutWord(line string) (word, rest string) {
	end := strings.IndexAny(line+" ", " \t")
	return line[:end], strings.TrimSpace(line[end:])
}

func checkHeading(line string) error {
	given, ok := strings.CutPrefix(line, heading+" ")
	switch {
	case !ok:
		return errors.New("this is not a plan")
	case given != format:
		return fmt.Errorf("the plan has format %.20q, and this release reads format %s", given, format)
	}
	return nil
}

func (r *parser) beginZone(id, origin string) (err error) {
	_, err = rrset.Key(origin, dns.TypeSOA)
	if err != nil || origin != dns.CanonicalName(origin) || r.origins[origin] {
		return fmt.Errorf("%.300q is not the name of a further zone", origin)
	}
	r.origins[origin] = true
	r.patch = &Patch{Origin: origin}
	r.before, r.after, r.base = recordSets{}, recordSets{}, recordSets{}
	if id != newZone {
		r.patch.Keyspace, err = keyspace.ParseID(id)
	}
	return err
}

func (r *parser) zoneLine(word, rest string) error {
	switch word {
	case "-":
		return r.record(rest, r.before)
	case "+":
		return r.record(rest, r.after)
	case "=":
		return r.record(rest, r.before, r.after)
	case "remember":
		return r.record(rest, r.base)
	case "forget":
		return r.forget(rest)
	}
	return r.patch.set(word, rest)
}

// set reads a line of a zone's header.
func (p *Patch) set(word, rest string) error {
	switch {
	case word == "source" && p.Source == "":
		name, err := strconv.Unquote(rest)
		p.Source = base.Source(name)
		return cmp.Or(err, author.CheckText("", name))
	case word == "dnssec" && p.Start == nil:
		number, err := strconv.ParseUint(rest, 10, 8)
		p.Start = new(zoneedit.Algorithm(number))
		return err
	case word == "author" && p.OnlyBy == nil:
		by, err := parseAuthor(rest)
		p.OnlyBy = &by
		return err
	case word == "export" && p.Export == base.Digest{} && len(rest) == hex.EncodedLen(len(p.Export)):
		_, err := hex.Decode(p.Export[:], []byte(rest))
		return err
	}
	return fmt.Errorf("a line that begins with %.20q cannot stand here", word)
}

func parseAuthor(quoted string) (author.Author, error) {
	text, _ := strconv.Unquote(quoted)
	for _, kind := range []author.Kind{author.KeyHolder, author.Editor} {
		name, named := strings.CutPrefix(text, kind.String()+" ")
		if !named {
			name = ""
		}
		if by := (author.Author{Kind: kind, Name: name}); by.String() == text {
			return by, author.CheckName(name)
		}
	}
	return author.Author{}, fmt.Errorf("%.100s is not an author", quoted)
}

func (r *parser) key(name string, rrtype uint16) (string, error) {
	if !dns.IsSubDomain(r.patch.Origin, name) {
		return "", fmt.Errorf("%.300s is outside zone %s", name, r.patch.Origin)
	}
	key, err := rrset.Key(name, rrtype)
	return string(key), err
}

func (r *parser) record(line string, into ...recordSets) error {
	rr, err := zonefile.ParseLine(line)
	if err != nil {
		return err
	}
	rrtype := rr.Header().Rrtype
	if signature, ok := rr.(*dns.RRSIG); ok {
		rrtype = signature.TypeCovered
	}
	key, err := r.key(rr.Header().Name, rrtype)
	for _, sets := range into {
		sets[key] = append(sets[key], rr)
	}
	return err
}

func (r *parser) forget(nameAndType string) error {
	space := strings.LastIndexAny(nameAndType, " \t")
	rrtype, err := zonefile.Type(nameAndType[space+1:])
	if err != nil {
		return err
	}
	key, err := r.key(strings.TrimSpace(nameAndType[:space+1]), rrtype)
	if _, remembered := r.base[key]; !remembered {
		r.base[key] = nil
	}
	return err
}

func (r *parser) endZone() error {
	p := r.patch
	switch {
	case p == nil:
		return nil
	case p.Source == "":
		return fmt.Errorf("zone %s has no source", p.Origin)
	}
	keys := slices.AppendSeq(slices.Collect(maps.Keys(r.before)), maps.Keys(r.after))
	slices.Sort(keys)
	for _, key := range slices.Compact(keys) {
		before, beforeErr := r.before.encode(key)
		after, afterErr := r.after.encode(key)
		if err := cmp.Or(beforeErr, afterErr); err != nil {
			return err
		}
		if bytes.Equal(before, after) {
			return fmt.Errorf("%s is listed, but does not change", edits.Describe([]byte(key)))
		}
		p.Sets = append(p.Sets, Set{[]byte(key), before, after})
	}
	for _, key := range slices.Sorted(maps.Keys(r.base)) {
		value, err := r.base.encode(key)
		if err != nil || key[0] != rrset.ClassData {
			return cmp.Or(err, fmt.Errorf("a base cannot hold %s", edits.Describe([]byte(key))))
		}
		p.Base = append(p.Base, keyspace.Entry{Key: []byte(key), Value: value})
	}
	r.plan.Patches = append(r.plan.Patches, p)
	return nil
}

// encode returns the value of an RRset, unless storing it would change what its lines show.
func (sets recordSets) encode(key string) ([]byte, error) {
	records := sets[key]
	if len(records) == 0 {
		return nil, nil
	}
	first := records[0].Header()
	for _, rr := range records {
		if h := rr.Header(); h.Ttl != first.Ttl || h.Name != first.Name {
			return nil, fmt.Errorf("the records of %s differ in their TTL or name", edits.Describe([]byte(key)))
		}
	}
	entry, err := rrset.Encode(records)
	return entry.Value, err
}
