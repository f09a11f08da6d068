package editor

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/loko-dns/loko/internal/edit/grant"
	"github.com/loko-dns/loko/signer/internal/gateway"
	"github.com/loko-dns/loko/signer/internal/web"
)

type sessionAnswer struct {
	Editor string        `json:"editor"`
	Zones  []zoneListing `json:"zones"`
}

type zoneListing struct {
	Origin string `json:"origin"`
	Label  string `json:"label"`
	// May has a phrase for each rule of the grant.
	May []string `json:"may"`
	// Types is absent unless every rule lists its types.
	Types   []string  `json:"types,omitempty"`
	Expires time.Time `json:"expires,omitzero"`
}

// session says who has signed in, and what they may change.
func session(w http.ResponseWriter, r *http.Request, editor *gateway.Editor) error {
	zones, err := editor.Zones(r.Context())
	if err != nil {
		return err
	}
	answer := sessionAnswer{Editor: editor.Name(), Zones: []zoneListing{}}
	for _, z := range zones {
		if len(z.Grant.Rules) > 0 {
			answer.Zones = append(answer.Zones, listingOf(z))
		}
	}
	web.WriteJSON(w, http.StatusOK, answer)
	return nil
}

func listingOf(z gateway.Listing) zoneListing {
	listing := zoneListing{Origin: z.Origin, Label: labelOf(z.Origin), Expires: z.Grant.Expires}
	limited := true
	for _, rule := range z.Grant.Rules {
		words := strings.Fields(rule.String())
		names, types := grant.CommaList(words[0]), grant.CommaList(strings.ToUpper(strings.Join(words[1:], ",")))
		for i, name := range names {
			names[i] = namesInWords(name)
		}
		listing.May = append(listing.May, typesInWords(types)+" at "+strings.Join(names, "; "))
		listing.Types = append(listing.Types, types...)
		limited = limited && len(types) > 0 && !slices.Contains(types, "ANY")
	}
	if !limited {
		listing.Types = nil
	}
	return listing
}

func typesInWords(types []string) string {
	last := len(types) - 1
	switch {
	case len(types) == 0:
		return "all records but delegations (NS, DS and DNAME)"
	case slices.Contains(types, "ANY"):
		return "all records"
	case len(types) == 1:
		return types[0] + " records"
	}
	return fmt.Sprintf("%s and %s records", strings.Join(types[:last], ", "), types[last])
}

func namesInWords(pattern string) string {
	pattern = strings.TrimSuffix(pattern, ".")
	first, rest, _ := strings.Cut(pattern, ".")
	switch {
	case pattern == "**":
		return "every name"
	case !strings.Contains(strings.ReplaceAll(pattern, `\*`, ""), "*"):
		return strings.ReplaceAll(pattern, `\*`, "*")
	case first == "**" && !strings.Contains(rest, "*"):
		return rest + " and every name under it"
	case first == "*" && rest != "" && !strings.Contains(rest, "*"):
		return "every name under " + rest
	}
	return "names like " + strings.ReplaceAll(pattern, "**", "*")
}
