package placement

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Month is the time that budgets and storage prices are for.
const Month = 30 * 24 * time.Hour

const (
	gigabyte = 1e9
	// maxNumber keeps products of settings finite.
	maxNumber = 1e12
	maxRules  = 1 << 12

	defaultFraction = 0.05
	defaultPeriod   = 5 * time.Second
	defaultDeadline = 50 * time.Millisecond
	minPeriod       = 100 * time.Millisecond
	maxPeriod       = time.Hour
)

// Options are an operator's settings, and should be the same on every proxy.
//
// A rule is WHO=NUMBER, where WHO is a proxy's name, a region or *, or a bare
// NUMBER for all. The last rule that matches holds.
type Options struct {
	// Budget is what the whole tree may spend in a month.
	Budget float64
	// LinkPrices are rules for a GB that is sent, with FROM:TO for WHO.
	// StoragePrices are for a GB that is hosted for a month. The default is free.
	LinkPrices, StoragePrices []string
	// Shares are rules that divide the budget. The default is one for each proxy.
	Shares []string
	// Capacities are rules for how many keyspaces a proxy may host.
	Capacities []string
	// Fraction is the share of a proxy's keyspaces that one solve may move. The
	// default is 0.05.
	Fraction float64
	// LeastReads keeps in place a keyspace with fewer reads a second.
	LeastReads float64
	// Period is the time between solves, and Deadline ends a real proxy's search.
	// The defaults are 5 s and 50 ms.
	Period, Deadline time.Duration
}

// A Site is a proxy, as rules know it.
type Site struct{ Name, Region string }

func (s Site) is(who string) bool { return who == "*" || who == s.Name || who == s.Region }

// Terms are options that have been checked, with their defaults.
type Terms struct {
	Options
	links, storage, shares, capacities rules
}

// NewTerms reports every option that is out of range.
func NewTerms(o Options) (*Terms, error) {
	o.Fraction, o.Period = cmp.Or(o.Fraction, defaultFraction), cmp.Or(o.Period, defaultPeriod)
	o.Deadline = cmp.Or(o.Deadline, defaultDeadline)
	var faults []error
	require := func(ok bool, format string, args ...any) {
		if !ok {
			faults = append(faults, fmt.Errorf(format, args...))
		}
	}
	require(inRange(o.Budget), "a budget of %v is out of range: use 0 to %g a month", o.Budget, maxNumber)
	require(o.Fraction > 0 && o.Fraction <= 1,
		"a fraction of %v to move is out of range: use more than 0 and at most 1", o.Fraction)
	require(inRange(o.LeastReads),
		"a least activity of %v is out of range: use 0 or more reads a second", o.LeastReads)
	require(o.Period >= minPeriod && o.Period <= maxPeriod,
		"a placement period of %v is out of range: use %v to %v", o.Period, minPeriod, maxPeriod)
	require(o.Deadline > 0, "a placement deadline of %v is out of range: use a time such as 50ms", o.Deadline)
	parse := func(what, form string, texts []string, valid func(rule) bool) (list rules) {
		require(len(texts) <= maxRules, "more than %d rules give a %s: name regions, not proxies", maxRules, what)
		for _, text := range texts {
			r, ok := parseRule(text)
			require(ok && valid(r), "%.80q is not a %s: use %s", text, what, form)
			list = append(list, r)
		}
		return list
	}
	single := func(r rule) bool { return r.who != "" }
	t := &Terms{Options: o}
	t.links = parse("link price", "[FROM:TO=]PRICE, such as cloud:*=0.09", o.LinkPrices, func(r rule) bool {
		from, to := r.ends()
		return from != "" && to != ""
	})
	t.storage = parse("storage price", "[WHO=]PRICE, such as cloud=0.125", o.StoragePrices, single)
	t.shares = parse("share of the budget", "[WHO=]SHARES, such as cloud=4", o.Shares, single)
	count := func(r rule) bool { return single(r) && r.number >= 1 && r.number == math.Trunc(r.number) }
	t.capacities = parse("capacity", "[WHO=]N, with a whole N from 1 up, such as cloud=1000", o.Capacities, count)
	if len(faults) > 0 {
		return nil, errors.Join(faults...)
	}
	return t, nil
}

func inRange(number float64) bool { return number >= 0 && number <= maxNumber }

type rule struct {
	who    string
	number float64
}

type rules []rule

func parseRule(text string) (rule, bool) {
	who := "*"
	if i := strings.LastIndexByte(text, '='); i >= 0 {
		who, text = text[:i], text[i+1:]
	}
	number, err := strconv.ParseFloat(text, 64)
	return rule{who, number}, err == nil && inRange(number)
}

func (r rule) ends() (from, to string) {
	if r.who == "*" {
		return "*", "*"
	}
	from, to, _ = strings.Cut(r.who, ":")
	return from, to
}

func (list rules) at(s Site, otherwise float64) float64 {
	for _, r := range slices.Backward(list) {
		if s.is(r.who) {
			return r.number
		}
	}
	return otherwise
}

// LinkPrice is for one byte.
func (t *Terms) LinkPrice(from, to Site) float64 {
	for _, r := range slices.Backward(t.links) {
		if a, b := r.ends(); from.is(a) && to.is(b) {
			return r.number / gigabyte
		}
	}
	return 0
}

// StoragePrice is for one byte and one second.
func (t *Terms) StoragePrice(s Site) float64 { return t.storage.at(s, 0) / gigabyte / Month.Seconds() }

// Capacity is zero if there is no bound.
func (t *Terms) Capacity(s Site) int { return int(min(t.capacities.at(s, 0), math.MaxInt32)) }

// Allowances divides the budget among a tree's proxies (§7.4.5.1). They are for
// one second.
func (t *Terms) Allowances(tree []Site) []float64 {
	allowances, total := make([]float64, len(tree)), 0.0
	for i, s := range tree {
		allowances[i] = t.shares.at(s, 1)
		total += allowances[i]
	}
	for i := range allowances {
		allowances[i] *= t.Budget / Month.Seconds() / cmp.Or(total, 1)
	}
	return allowances
}

// Unknown returns the names in rules that fit none of a tree's proxies.
func (t *Terms) Unknown(tree []Site) (names []string) {
	for _, r := range t.links {
		from, to := r.ends()
		names = append(names, from, to)
	}
	for _, r := range slices.Concat(t.storage, t.shares, t.capacities) {
		names = append(names, r.who)
	}
	slices.Sort(names)
	return slices.DeleteFunc(slices.Compact(names), func(who string) bool {
		return slices.ContainsFunc(tree, func(s Site) bool { return s.is(who) })
	})
}
