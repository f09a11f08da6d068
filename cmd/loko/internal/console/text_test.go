package console

import (
	"os/exec"
	"strings"
	"testing"
)

func TestPrintable(t *testing.T) {
	for text, want := range map[string]string{
		`plain "é" \032`: `plain "é" \032`,
		"\x1b[2J\r\n":    `\x1b[2J\r\n`,
		"a\u202eb\xff":   `a\u202eb\xff`,
	} {
		if got := Printable(text); got != want {
			t.Errorf("Printable(%q) = %s, want %s", text, got, want)
		}
	}
}

func TestCommandSurvivesAShell(t *testing.T) {
	if _, err := exec.LookPath("sh"); err != nil {
		t.Skip(err)
	}
	words := []string{"plain", "", "two words", "it's", `"$HOME"`, "*", "~", "a\nb", `\`}
	got, err := exec.Command("sh", "-c", Command(append([]string{"printf", "%s|"}, words...)...)).Output()
	if want := strings.Join(words, "|") + "|"; err != nil || string(got) != want {
		t.Errorf("the shell saw %q (%v), want %q", got, err, want)
	}
}
