//go:build external

// Package browsertest drives headless Chromium, which must be on PATH, as a
// person would: by clicks and keys, on what is visible.
//
//	b := browsertest.New(t)
//	b.Open(server.URL)
//	b.Type("input[type=search]", "www")
//	b.ClickText("button", "Save")
//	b.WaitText("main", "Saved")
//
// Each step waits for its element, and ends the test if that does not come. An
// uncaught exception, a console error or a breach of the content security policy
// fails the test too. The browser can reach only 127.0.0.1.
package browsertest

import (
	"context"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"
)

// Widths for [Browser.Resize], in CSS pixels.
const (
	Desktop = 1280
	Phone   = 375
)

// ReboundHost is a domain name that the browser resolves to 127.0.0.1.
const ReboundHost = "rebound.test"

// stepTimeout bounds one step, on a busy machine.
const stepTimeout = time.Minute

// A Browser is one tab of a Chromium with a new profile.
type Browser struct {
	t   testing.TB
	tab context.Context

	mu        sync.Mutex
	errors    []string
	tolerated []string
}

// New starts a browser at the width [Desktop], in light mode. It stops when the test ends.
func New(t testing.TB) *Browser {
	t.Helper()
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath("chromium"),
		chromedp.DisableGPU,
		chromedp.Flag("disable-quic", true),
		chromedp.Flag("disable-component-update", true),
		chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", "MAP "+ReboundHost+" 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
		chromedp.Flag("no-sandbox", os.Geteuid() == 0), // or it does not start
	)
	allocator, stop := chromedp.NewExecAllocator(context.Background(), options...)
	tab, closeTab := chromedp.NewContext(allocator)
	b := &Browser{t: t, tab: tab}
	var console sync.WaitGroup
	t.Cleanup(func() {
		closeTab()
		stop()
		console.Wait()
		b.reportErrors()
	})
	if err := chromedp.Do(tab); err != nil {
		t.Fatalf("chromium, which must be on PATH: %v", err)
	}
	messages := chromedp.Console(tab)
	console.Go(func() {
		for message, err := range messages {
			if err == nil {
				b.note(message)
			}
		}
	})
	b.Resize(Desktop)
	b.SetDark(false)
	return b
}

// note keeps an error. A request that fails is none: pages must cope with that.
func (b *Browser) note(m chromedp.ConsoleMessage) {
	if m.IsException() || m.Type == chromedp.ConsoleError && m.Source != "network" {
		b.mu.Lock()
		defer b.mu.Unlock()
		b.errors = append(b.errors, m.String())
	}
}

// Tolerate lets console errors that hold any of the texts pass.
func (b *Browser) Tolerate(texts ...string) {
	b.tolerated = append(b.tolerated, texts...)
}

func (b *Browser) reportErrors() {
	for _, message := range slices.Compact(b.errors) {
		if !slices.ContainsFunc(b.tolerated, func(text string) bool { return strings.Contains(message, text) }) {
			b.t.Errorf("the browser's console: %s", message)
		}
	}
}

func run[T any](b *Browser, action chromedp.Action[T]) (T, error) {
	ctx, cancel := context.WithTimeout(b.tab, stepTimeout)
	defer cancel()
	return chromedp.Run(ctx, action)
}

func must[T any](b *Browser, what string, action chromedp.Action[T]) T {
	b.t.Helper()
	result, err := run(b, action)
	if err != nil {
		b.t.Fatalf("%s: %v", what, err)
	}
	return result
}

// Open loads an address afresh, even if only its fragment differs from the last.
func (b *Browser) Open(address string) {
	b.t.Helper()
	must(b, "open "+address, chromedp.Steps(chromedp.Navigate("about:blank"), chromedp.Navigate(address)))
}

// Resize sets the width of the window. Its height is 800.
func (b *Browser) Resize(width int64) {
	b.t.Helper()
	must(b, "resize", chromedp.EmulateViewport(width, 800))
}

// SetDark says whether the system prefers dark colours.
func (b *Browser) SetDark(dark bool) {
	b.t.Helper()
	scheme := &emulation.MediaFeature{Name: "prefers-color-scheme", Value: "light"}
	if dark {
		scheme.Value = "dark"
	}
	must(b, "set the colours", chromedp.Func(func(ctx context.Context, _ *chromedp.Target) error {
		media := emulation.SetEmulatedMediaParams{Features: []*emulation.MediaFeature{scheme}}
		_, err := chromedp.Call(ctx, emulation.SetEmulatedMedia, media)
		return err
	}))
}

// Screenshot saves the whole page as NAME.png in the folder $LOKO_SCREENSHOTS, if that is set.
func (b *Browser) Screenshot(name string) {
	b.t.Helper()
	folder := os.Getenv("LOKO_SCREENSHOTS")
	if folder == "" {
		return
	}
	picture := must(b, "screenshot", chromedp.FullScreenshot(100))
	if err := os.WriteFile(filepath.Join(folder, name+".png"), picture, 0o600); err != nil {
		b.t.Fatal(err)
	}
}
