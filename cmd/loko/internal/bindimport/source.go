package bindimport

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/loko-dns/loko/cmd/loko/internal/bindimport/acl"
	"github.com/loko-dns/loko/internal/dnsdata/namedconf"
)

type statement = namedconf.Statement

// A scope is the blocks in which a setting is looked for, the innermost first. Any may be nil.
type scope []*statement

// A source is BIND's configuration, with the ledger of what has become of each statement.
type source struct {
	*namedconf.Config
	*ledger
	options *statement // nil if there are none
	// likelyLists differs from lists in taking localhost and localnets to be only loopback.
	lists, likelyLists acl.Evaluator

	// heard are those who are sure not to be in the blackhole, and fewHeard says that they are not the world.
	heard    acl.Clients
	fewHeard bool

	indexes map[*statement]map[string][]*statement

	defined map[[2]string]*statement    // by keyword and name
	servers map[*statement][]*statement // by view, and those outside the views by the options
	err     error                       // the first
}

func newSource(config *namedconf.Config) *source {
	src := &source{Config: config, ledger: newLedger(config.Top), defined: map[[2]string]*statement{}}
	src.indexes = map[*statement]map[string][]*statement{}
	src.open(config.Top)
	src.options = src.get(scope{config.Top}, "options")
	src.open(src.options)
	for _, s := range config.Top.All("acl", "tls", "http", "primaries", "masters", "remote-servers") {
		key := [2]string{s.Keyword(0), s.Keyword(1)}
		if src.defined[key] != nil {
			src.fail(s.Errorf("this name is defined twice"))
		}
		src.defined[key] = s
	}
	src.servers = map[*statement][]*statement{src.options: config.Top.All("server")}
	for _, view := range config.Top.All("view") {
		src.servers[view] = view.All("server")
	}
	src.lists = acl.Evaluator{
		Named: func(name string) *statement { return src.definition(name, "acl") },
		Unknown: func(element *statement) {
			src.note(element, "this depends on BIND's machine, so only those who are sure to be allowed are "+
				"carried over: write the networks in its place, and import again")
		},
	}
	src.likelyLists = src.lists
	src.likelyLists.OnlyLoopback = true
	src.readBlackhole()
	return src
}

func (src *source) fail(err error) { src.err = cmp.Or(src.err, err) }

// guards are the settings that a missing semicolon must not hide inside another.
var guards = []string{
	"allow-query", "allow-query-on", "allow-transfer", "blackhole", "match-clients", "match-destinations",
	"dnssec-policy", "inline-signing", "auto-dnssec",
}

// open has the statements of a block accounted for one by one.
func (src *source) open(block *statement) {
	src.opened[block] = true
	for _, s := range block.Block() {
		if runsOn(s) {
			src.fail(s.Errorf("this statement runs into the next: end it with a semicolon"))
		}
	}
}

func runsOn(s *statement) bool {
	own := 1
	if s.Keyword(0) == "file" || slices.Contains(namedKinds, s.Keyword(0)) {
		own = 2 // a name may be any word
	}
	has := func(words ...string) bool {
		rest := s.Words[min(own, len(s.Words)):]
		return slices.ContainsFunc(rest, func(w string) bool { return slices.Contains(words, w) })
	}
	return has(guards...) || len(s.Blocks) > 1 && !has("except-from", "dnsrps-options")
}

// get takes the innermost statement with one of some keywords, or returns nil.
func (src *source) get(in scope, keywords ...string) *statement {
	for _, block := range in {
		var found []*statement
		for _, keyword := range keywords {
			found = append(found, src.index(block)[keyword]...)
		}
		if len(found) > 1 {
			src.fail(found[1].Errorf("%s is given twice: keep one", keywords[0]))
		}
		if len(found) > 0 {
			src.take(found[0])
			return found[0]
		}
	}
	return nil
}

// index returns a block's statements by keyword. Without it, each zone would go over all the others of its view.
func (src *source) index(block *statement) map[string][]*statement {
	if src.indexes[block] == nil {
		src.indexes[block] = map[string][]*statement{}
		for _, s := range block.Block() {
			src.indexes[block][s.Keyword(0)] = append(src.indexes[block][s.Keyword(0)], s)
		}
	}
	return src.indexes[block]
}

// option is get for the options alone.
func (src *source) option(keyword string) *statement { return src.get(scope{src.options}, keyword) }

// definition takes the top-level statement with a name and one of some keywords, or returns nil.
func (src *source) definition(name string, keywords ...string) *statement {
	for _, keyword := range keywords {
		if s := src.defined[[2]string{keyword, strings.ToLower(name)}]; s != nil {
			src.take(s)
			return s
		}
	}
	return nil
}

// bounds returns whom a list lets in. One that is absent lets in everybody.
func (src *source) bounds(e *acl.Evaluator, list *statement) acl.Bounds {
	if list == nil {
		return acl.Bounds{Surely: acl.Everybody, Perhaps: acl.Everybody}
	}
	bounds, err := e.Evaluate(list)
	src.fail(err)
	return bounds
}

// allowed returns those whom a list is sure to let in.
func (src *source) allowed(list *statement) acl.Clients { return src.bounds(&src.lists, list).Surely }

func (src *source) readBlackhole() {
	src.heard = acl.Everybody
	if blackhole := src.option("blackhole"); blackhole != nil {
		src.note(blackhole, "these clients get no transfer, but may query the public zones: drop them in a firewall")
		src.heard = acl.Everybody.Minus(src.bounds(&src.lists, blackhole).Perhaps)
		src.fewHeard = !src.heard.IsTheWorld()
	}
}

// number reads a word of a statement as a number up to 65535, or if it is empty, returns a default.
func (src *source) number(s *statement, word string, otherwise uint16) uint16 {
	if word == "" {
		return otherwise
	}
	n, err := strconv.ParseUint(word, 10, 16)
	if err != nil {
		src.fail(s.Errorf("%.20q is not a number from 0 to 65535", word))
	}
	return uint16(n)
}

var defaultPorts = map[string]uint16{"port": 53, "tls-port": 853, "https-port": 443}

// port returns the value of an option such as tls-port.
func (src *source) port(option string) uint16 {
	s := src.option(option)
	return src.number(s, s.Word(1), defaultPorts[option])
}

func isYes(s *statement) bool { return slices.Contains([]string{"yes", "true", "1"}, s.Keyword(1)) }
func isNo(s *statement) bool  { return slices.Contains([]string{"no", "false", "0"}, s.Keyword(1)) }
