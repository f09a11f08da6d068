package zoneedit

import (
	"context"
	"encoding/json"
	"time"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/loko/client"
	"github.com/loko-dns/loko/signer/internal/aliasedit"
)

// askTimeout is short, as only a warning hangs on the answer.
const askTimeout = 2 * time.Second

// AskRoot returns a [Finisher.Resolving] that is false unless the root says otherwise.
func AskRoot(c *client.Client) func(origin string) bool {
	return func(origin string) (resolving bool) {
		ctx, cancel := context.WithTimeout(context.Background(), askTimeout)
		defer cancel()
		body, _ := json.Marshal(origin) // a string has no fault
		answer, err := c.Post(ctx, httpapi.Request{Path: httpapi.ResolvingPath, Body: body, Wait: httpapi.ReadTimeout})
		return err == nil && json.Unmarshal(answer, &resolving) == nil && resolving
	}
}

// advanceWithAliases is [Edit.advance] with what follows from ALIAS records.
func (z Edit) advanceWithAliases() (Finished, error) {
	aliases, err := aliasedit.Complete(z.Origin, z.Tree, z.Edits, z.Addresses)
	if err != nil {
		return Finished{}, err
	}
	z.Edits = aliases.Edits
	f, err := z.advance()
	if err == nil && f.Signing == SigningOff {
		err = aliases.CheckUnsigned()
	}
	if err != nil {
		return Finished{}, err
	}
	f.aliases = aliases
	f.Warnings = append(f.Warnings, aliases.Warnings...)
	if aliases.Unresolved != nil && (z.Resolving == nil || !z.Resolving(z.Origin)) {
		f.Warnings = append(f.Warnings, aliases.Unresolved...)
	}
	f.Diff, err = aliases.Diff(f.Diff)
	return f, err
}

// withAliasNotes adds the edits of the zone's index of ALIAS records.
func (f Finished) withAliasNotes() (Finished, error) {
	notes, err := f.aliases.Notes()
	f.Edits = append(f.Edits[:len(f.Edits):len(f.Edits)], notes...)
	return f, err
}
