// Package completion holds the shells' completion scripts, and answers them.
package completion

import (
	_ "embed" // for the scripts
	"fmt"
	"io"

	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/cmd/loko/internal/usage"
)

// Request is the first argument of a script's call. It is no command's name and
// comes before all that was typed, so even a release without completion runs
// nothing. The flag that urfave/cli appends would be data after "--".
const Request = "__complete"

// The scripts. Each falls back to file names when the answer is empty.
var (
	//go:embed loko.bash
	Bash string
	//go:embed loko.zsh
	Zsh string
	//go:embed loko.fish
	Fish string
)

// Answer writes a line for each way to finish the last of words: the whole
// word, a tab, and what it means.
func Answer(w io.Writer, app *cli.App, words []string) {
	if len(words) == 0 {
		words = []string{""}
	}
	last := len(words) - 1
	for _, choice := range usage.Next(app, words[:last], words[last]) {
		fmt.Fprintf(w, "%s\t%s\n", choice.Word, choice.Meaning)
	}
}
