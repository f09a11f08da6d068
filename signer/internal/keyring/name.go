package keyring

import (
	"fmt"
	"regexp"
	"strings"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
	"github.com/loko-dns/loko/internal/format/view"
)

// DirectoryName stands for a tree's directory where keys and logs are concerned.
// No zone or plain keyspace can have it.
const DirectoryName = "@directory"

// PlainName matches the names that a plain keyspace can have.
var PlainName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9_-]{0,47}$`) // shorter than an ID

// IsZone reports whether a name is that of a zone.
func IsZone(name string) bool { return strings.Contains(name, ".") }

// Canonical returns a keyspace's name as the directory holds it. A zone's may be qualified by a view.
func Canonical(name string) (string, error) {
	if IsZone(name) {
		name, in := view.Split(name)
		origin, err := zonefile.Name(name)
		return in.Qualify(dns.CanonicalName(origin)), err
	}
	if !PlainName.MatchString(name) {
		return "", fmt.Errorf("%q cannot name a keyspace: "+
			"use up to 48 letters, digits, hyphens and underscores, starting with a letter or digit", name)
	}
	return name, nil
}

// Absolute makes a name without a dot that of a top-level zone.
func Absolute(name string) string {
	if IsZone(name) || name == "" {
		return name
	}
	return name + "."
}
