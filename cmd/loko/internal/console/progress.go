package console

import (
	"cmp"
	"fmt"
	"io"
	"os"
	"sync"

	"golang.org/x/term"

	"github.com/loko-dns/loko/internal/format/httpapi"
)

// eraseLine returns the cursor to the margin, and clears what follows it.
const eraseLine = "\r\x1b[K"

// ProgressLine returns a function that shows a large change's progress on one line, and
// erases that at the end. It shows nothing unless warnings go to a terminal.
func (c Console) ProgressLine() func(httpapi.Progress) {
	f, ok := c.Err.(*os.File)
	if !ok || !term.IsTerminal(int(f.Fd())) || os.Getenv("TERM") == "dumb" {
		return func(httpapi.Progress) {}
	}
	var mu sync.Mutex
	shown := ""
	return func(p httpapi.Progress) {
		mu.Lock()
		defer mu.Unlock()
		text := []rune(Printable(describeProgress(p)))
		if width, _, err := term.GetSize(int(f.Fd())); err == nil && width > 0 {
			text = text[:min(len(text), width-1)] // a line that wraps cannot be erased
		}
		if string(text) != shown {
			shown = string(text)
			_, _ = io.WriteString(f, eraseLine+shown)
		}
	}
}

func describeProgress(p httpapi.Progress) string {
	const megabyte = 1e6
	amount := fmt.Sprintf("%.1f of %.1f MB", float64(p.Done)/megabyte, float64(p.Total)/megabyte)
	switch p.Step {
	case httpapi.StepUpload:
		return "uploading the change: " + amount
	case httpapi.StepGroup:
		return "sending the change to the root group: " + amount
	case httpapi.StepProxy:
		return fmt.Sprintf("sending the change to %s: %s", cmp.Or(p.Name, p.Proxy.String()), amount)
	case httpapi.StepSave:
		return "saving the change"
	}
	return ""
}
