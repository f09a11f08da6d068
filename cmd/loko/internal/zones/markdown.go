package zones

import (
	"fmt"
	"io"
	"iter"
	"regexp"
	"strings"

	"github.com/loko-dns/loko/cmd/loko/internal/console"
)

// maxMarkdownRecords bounds, in bytes, the records that are listed in all, so that a plan fits in a comment.
const maxMarkdownRecords = 50_000

// Markdown writes plans for a pull request. Whatever came from a user stays text.
type Markdown struct {
	W      io.Writer
	listed int
}

// Zone writes one zone's plan: its summary, its warnings, and lines that begin with + or -.
func (m *Markdown) Zone(summary, warnings []string, diff iter.Seq[string]) {
	for _, line := range summary {
		fmt.Fprintf(m.W, "**%s**\n\n", code(line))
	}
	for _, warning := range warnings {
		fmt.Fprintf(m.W, "> Warning: %s\n\n", code(warning))
	}
	var lines []string
	more := 0
	for line := range diff {
		if m.listed += len(line) + 1; m.listed > maxMarkdownRecords {
			more++
		} else {
			lines = append(lines, line)
		}
	}
	m.block("diff", lines)
	if more > 0 {
		fmt.Fprintf(m.W, "Records that are not listed: %d.\n\n", more)
	}
}

// Failure writes why there is no plan.
func (m *Markdown) Failure(err error) {
	var lines []string
	for line := range strings.SplitSeq(err.Error(), "\n") {
		lines = append(lines, console.Printable(line))
	}
	fmt.Fprint(m.W, "**The plan failed**\n\n")
	m.block("text", lines)
}

func (m *Markdown) block(language string, lines []string) {
	if len(lines) == 0 {
		return
	}
	text := strings.Join(lines, "\n")
	fence := "``" + delimiter(text)
	fmt.Fprintf(m.W, "%s%s\n%s\n%s\n\n", fence, language, text, fence)
}

// code returns a text as a code span, in which nothing is markup, a link or a mention.
func code(text string) string {
	text = console.Printable(text)
	if strings.Contains(text, "`") {
		text = " " + text + " "
	}
	return delimiter(text) + text + delimiter(text)
}

var backticks = regexp.MustCompile("`+")

// delimiter returns more backticks than stand together in a text.
func delimiter(text string) string {
	longest := ""
	for _, run := range backticks.FindAllString(text, -1) {
		longest = max(longest, run)
	}
	return longest + "`"
}
