package zoneedit

import "github.com/loko-dns/loko/signer/internal/aliasedit"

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
	f.Diff, err = aliases.Diff(f.Diff)
	return f, err
}

// withAliasNotes adds the edits of the zone's index of ALIAS records.
func (f Finished) withAliasNotes() (Finished, error) {
	notes, err := f.aliases.Notes()
	f.Edits = append(f.Edits[:len(f.Edits):len(f.Edits)], notes...)
	return f, err
}
