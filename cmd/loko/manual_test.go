package main

import (
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/cmd/loko/internal/usage"
	"github.com/loko-dns/loko/internal/testing/doctest"
)

var (
	readme = filepath.FromSlash("../../README.md")
	index  = filepath.FromSlash("../../docs/README.md")

	// A call starts a command, perhaps after a prompt, variables, sudo, docker exec or go run.
	lokoCall  = regexp.MustCompile(`(?:^|[|;(] ?)(?:\$ |\w+=\S+ |sudo -u \w+ |docker exec \w+ |go run \./cmd/)*loko `)
	shellWord = regexp.MustCompile(`(?:'[^']*'|"[^"]*"|[^\s'"|;<>)])+|[|;<>)]`)
	pageLink  = regexp.MustCompile(`\[([^\]]*)\]\(([^)\s]+)\)`)
	heading   = regexp.MustCompile(`(?m)^#+ (.*)`)
	notInSlug = regexp.MustCompile(`[^\pL\pN _-]`)
	codeName  = regexp.MustCompile("^`(\\w+)`$")
	notProse  = regexp.MustCompile("`[^`]*`|\\]\\([^)]*\\)")
	// researchTerm has words that an operator should not need.
	researchTerm = regexp.MustCompile(`(?i)\b(keyspaces?|leases?|heads?|pins?|edges?|overlay|linearizable|WACCO|Quiver)\b`)
)

func manualPages(t *testing.T) []string {
	t.Helper()
	pages := []string{readme}
	for _, pattern := range []string{"*.md", "guides/*.md", "reference/*.md", "internals/*.md"} {
		found, err := filepath.Glob("../../docs/" + pattern)
		if err != nil || len(found) == 0 {
			t.Fatalf("no pages match %s: %v", pattern, err)
		}
		pages = append(pages, found...)
	}
	return pages
}

func fileText(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func eachCommand(path string, commands []*cli.Command, visit func(path string, c *cli.Command)) {
	for _, c := range commands {
		visit(path+c.Name, c)
		eachCommand(path+c.Name+" ", c.Subcommands, visit)
	}
}

// lokoCalls returns the arguments of each call of loko in a shell command.
func lokoCalls(command string) (calls [][]string) {
	for _, at := range lokoCall.FindAllStringIndex(command, -1) {
		var words []string
		for _, word := range shellWord.FindAllString(command[at[1]:], -1) {
			if slices.Contains([]string{"|", ";", "<", ">", ")"}, word) {
				break
			}
			words = append(words, strings.Trim(word, `'"`))
		}
		calls = append(calls, words)
	}
	return calls
}

// parseOnly checks a command, its flags and the number of its arguments, and runs nothing.
func parseOnly(words []string) error {
	app := newApp()
	app.After, app.Writer, app.ErrWriter = nil, io.Discard, io.Discard
	eachCommand("", app.Commands, func(_ string, c *cli.Command) {
		c.Action = func(*cli.Context) error { return nil }
	})
	line, err := usage.Parse(app, words)
	if err != nil {
		return err
	}
	return app.Run(line.Words(app.Name))
}

func TestManualCommandsParse(t *testing.T) {
	for _, wrong := range []string{"loko sett a", "loko get a", "x | loko status --count", `loko log "$(loko invite --expires soon)"`} {
		if !slices.ContainsFunc(lokoCalls(wrong), func(words []string) bool { return parseOnly(words) != nil }) {
			t.Errorf("%s passes", wrong)
		}
	}
	for _, path := range manualPages(t) {
		for _, block := range doctest.Read(t, path).Blocks {
			for _, line := range doctest.Lines(block.Text) {
				for _, words := range lokoCalls(line.Command) {
					if err := parseOnly(words); err != nil {
						t.Errorf("%s: %s: %v", path, line.Command, err)
					}
				}
			}
		}
	}
}

func TestManualNamesEveryCommandAndFlag(t *testing.T) {
	var manual string
	for _, path := range manualPages(t) {
		manual += fileText(t, path)
	}
	wanted := map[string]string{} // by pattern
	eachCommand("", newApp().Commands, func(path string, c *cli.Command) {
		wanted["(`|loko )"+strings.ReplaceAll(path, " ", ` \[?`)+`\b`] = "loko " + path
		for _, flag := range c.Flags {
			// The signer's page gives one rule for its flags under serve.
			name := strings.TrimPrefix(flag.Names()[0], "signer-")
			wanted["--"+name+`[^\w-]`] = "loko " + path + " --" + flag.Names()[0]
		}
	})
	for pattern, what := range wanted {
		if !regexp.MustCompile(pattern).MatchString(manual) {
			t.Errorf("no page names %s", what)
		}
	}
}

func TestManualLinksResolve(t *testing.T) {
	listed := map[string]bool{readme: true}
	for _, path := range manualPages(t) {
		for _, link := range pageLink.FindAllStringSubmatch(doctest.Read(t, path).Prose, -1) {
			if strings.Contains(link[2], "://") {
				continue
			}
			file, anchor, _ := strings.Cut(link[2], "#")
			target := path
			if file != "" {
				target = filepath.Join(filepath.Dir(path), file)
			}
			listed[target] = listed[target] || path == index || path == readme && target == index
			if _, err := os.Stat(target); err != nil {
				t.Errorf("%s: %s: %v", path, link[0], err)
			} else if anchor != "" && !slices.Contains(anchors(t, target), anchor) {
				t.Errorf("%s: %s: no such heading", path, link[0])
			} else if name := codeName.FindStringSubmatch(link[1]); name != nil && filepath.Ext(target) == ".go" && !declares(t, target, name[1]) {
				t.Errorf("%s: %s: no such function", path, link[0])
			}
		}
	}
	for _, path := range manualPages(t) {
		if !listed[path] {
			t.Errorf("the index does not link to %s", path)
		}
	}
}

func TestManualGuidesUsePlainWords(t *testing.T) {
	for _, path := range manualPages(t) {
		if filepath.Base(filepath.Dir(path)) != "guides" {
			continue
		}
		prose := notProse.ReplaceAllString(doctest.Read(t, path).Prose, "")
		if terms := researchTerm.FindAllString(prose, -1); terms != nil {
			t.Errorf("%s uses %q", path, terms)
		}
	}
}

// anchors returns the names that GitHub gives to a page's headings.
func anchors(t *testing.T, path string) (names []string) {
	for _, h := range heading.FindAllStringSubmatch(doctest.Read(t, path).Prose, -1) {
		names = append(names, strings.ReplaceAll(notInSlug.ReplaceAllString(strings.ToLower(h[1]), ""), " ", "-"))
	}
	return names
}

func declares(t *testing.T, path, function string) bool {
	return regexp.MustCompile(`(?m)^func (\([^)]*\) )?` + function + `[(\[]`).MatchString(fileText(t, path))
}
