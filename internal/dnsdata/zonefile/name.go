package zonefile

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/miekg/dns"
	"golang.org/x/net/idna"
	"golang.org/x/net/publicsuffix"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
)

// Name returns the absolute form of a name that a user typed, with or without
// its final dot. Labels in Unicode become A-labels; others keep their case.
// A first label of \052 is a star, as in a file.
func Name(typed string) (string, error) {
	typed = strings.TrimSpace(typed)
	switch {
	case typed == "" || typed == "@":
		return "", errors.New("the name is missing: type it in full, like www.example.com")
	case strings.Contains(typed, "://"):
		return "", fmt.Errorf("%s is a URL: type the name alone, like www.example.com", excerpt(typed))
	case !utf8.ValidString(typed):
		return "", fmt.Errorf(`name %s is not UTF-8: write other bytes as \DDD`, excerpt(typed))
	}
	words, err := splitFields(typed)
	if err != nil || !slices.Equal(words, []string{typed}) || strings.HasSuffix(typed, `"`) {
		return "", fmt.Errorf(`name %s holds a space, a quote, ";", a parenthesis or a stray backslash: `+
			`remove it, or write its byte as \DDD`, excerpt(typed))
	}
	typed, _ = mendStar(typed)
	return resolveName(typed, ".")
}

// mendStar takes a first label of \052 for a star, as Route 53 means it. Other escapes are decimal.
func mendStar(name string) (_ string, ok bool) {
	if rest, ok := strings.CutPrefix(name, `\052`); ok && (rest == "" || rest[0] == '.') {
		return "*" + rest, true
	}
	return name, false
}

// CutOrigin returns a relative name without a last label @, by which GoDaddy means the origin.
func CutOrigin(name string) (_ string, ok bool) {
	if relative, ok := strings.CutSuffix(name, ".@"); ok && dns.IsFqdn(relative+".") {
		return relative, true
	}
	return name, false
}

// NameWarnings returns a warning if [Name] reads a name otherwise than BIND does.
func NameWarnings(typed string) []string {
	if _, ok := mendStar(typed); ok {
		return []string{starWarning}
	}
	return nil
}

const starWarning = `a first label of \052 is taken for *, as Route 53 writes it: BIND reads it as 4, so write * or 4`

// resolveName completes and checks a name. It returns it with the usual escapes,
// so that equal names differ in case at most.
func resolveName(word, origin string) (string, error) {
	name, err := absolute(word, origin)
	if err != nil {
		return "", err
	}
	var buf [rrset.MaxName]byte
	wire, err := packName(&buf, name)
	if err != nil {
		return "", err
	}
	return presentName(wire), nil
}

func packName(buf *[rrset.MaxName]byte, name string) ([]byte, error) {
	wire, err := rrset.PackName(buf, name)
	if err != nil {
		return nil, fmt.Errorf(
			"%s is not a valid name: each label between dots takes 1 to 63 bytes, and the whole name at most %d",
			excerpt(name), rrset.MaxName)
	}
	return wire, nil
}

// presentName spells a valid wire-format name.
func presentName(wire []byte) string {
	name, _, _ := dns.UnpackDomainName(wire, 0)
	return name
}

// absolute completes a name as a zone file does. It does not check lengths.
func absolute(word, origin string) (string, error) {
	if word == "@" {
		return origin, nil
	}
	name, err := toASCII(unquote(word))
	switch {
	case err != nil || dns.IsFqdn(name):
		return name, err
	case name == "":
		return "", errors.New("a name is empty: write @ for the origin")
	case origin == ".":
		return name + ".", nil
	}
	return name + "." + origin, nil
}

// wideDots holds the full stops that part labels (RFC 3490 §3.1).
var wideDots = strings.NewReplacer("。", ".", "．", ".", "｡", ".")

// toASCII converts label by label, since IDNA would refuse "*" and "_dmarc".
func toASCII(name string) (string, error) {
	if isASCII(name) {
		return name, nil
	}
	labels := strings.Split(wideDots.Replace(name), ".")
	for i, label := range labels {
		// A service instance is named in plain UTF-8 (RFC 6763 §4.1.1).
		instance := i+2 < len(labels) && (labels[i+2] == "_tcp" || labels[i+2] == "_udp")
		if instance || isASCII(label) || strings.Contains(label, `\`) {
			continue
		}
		var err error
		if labels[i], err = idna.Lookup.ToASCII(label); err != nil {
			return "", fmt.Errorf(`%s is not a valid international name: retype it, or give its xn-- form`,
				excerpt(name))
		}
	}
	return strings.Join(labels, "."), nil
}

// spellsOut reports whether word is name without its final dot.
func spellsOut(word, name string) bool {
	ascii, err := toASCII(word)
	return err == nil && strings.EqualFold(ascii+".", name)
}

// repeatsOrigin reports whether a relative name already ends with the origin.
func repeatsOrigin(word, origin string) bool {
	n := len(word) + 1 - len(origin)
	startsLabel := n == 0 || n > 0 && word[n-1] == '.'
	return origin != "." && startsLabel && strings.EqualFold(word[n:], origin[:len(origin)-1])
}

// looksComplete reports whether a relative name reads like a full one.
func looksComplete(word, origin string) bool {
	word, err := toASCII(word)
	return err == nil && origin != "." && (repeatsOrigin(word, origin) || endsWithTLD(word))
}

// endsWithTLD reports whether a name without a final dot has several labels,
// the last of them a top-level domain, delegated or reserved.
func endsWithTLD(name string) bool {
	dot := strings.LastIndexByte(name, '.')
	tld := strings.Map(unicode.ToLower, name[dot+1:])
	if dot <= 0 || tld == "" {
		return false
	}
	switch tld {
	case "example", "test", "invalid", "internal", "local":
		return true
	}
	_, delegated := publicsuffix.PublicSuffix("name." + tld)
	return delegated
}

// missingDot explains what became of a relative name that looks complete.
func missingDot(word, name string) string {
	return fmt.Sprintf("%s has no final dot, so it means %s: add the dot if the name is complete",
		excerpt(word), printable(name))
}
