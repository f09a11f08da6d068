//go:build external

package browsertest

import (
	"encoding/json"
	"fmt"
	"time"

	"github.com/chromedp/chromedp"
)

// Eval returns the value of a JavaScript expression, or of the promise that it gives.
func Eval[T any](b *Browser, expression string) T {
	b.t.Helper()
	return must(b, expression, chromedp.Evaluate[T](expression, chromedp.EvalAwaitPromise))
}

// quote returns a JavaScript string.
func quote(text string) string {
	quoted, _ := json.Marshal(text) // every string has a form
	return string(quoted)
}

// visible is an expression for the visible elements that match a CSS selector and show a text.
func visible(selector, text string) string {
	return fmt.Sprintf(`[...document.querySelectorAll(%s)]
		.filter((e) => e.checkVisibility() && (e.innerText ?? e.textContent).includes(%s))`, quote(selector), quote(text))
}

// Texts returns what each visible element that matches a CSS selector shows now.
func (b *Browser) Texts(selector string) []string {
	b.t.Helper()
	return Eval[[]string](b, visible(selector, "")+".map((e) => e.innerText ?? e.textContent)")
}

// Wait waits for a visible element that matches a CSS selector.
func (b *Browser) Wait(selector string) {
	b.t.Helper()
	b.wait(selector, visible(selector, "")+".length")
}

// WaitText waits for such an element to show a text.
func (b *Browser) WaitText(selector, text string) {
	b.t.Helper()
	b.wait(fmt.Sprintf("%q in %s", text, selector), visible(selector, text)+".length")
}

// WaitGone waits until no such element shows a text, which may be empty.
func (b *Browser) WaitGone(selector, text string) {
	b.t.Helper()
	b.wait(fmt.Sprintf("%s with %q to go", selector, text), "!"+visible(selector, text)+".length")
}

// WaitUntil waits for a JavaScript expression to be truthy.
func (b *Browser) WaitUntil(expression string) {
	b.t.Helper()
	b.wait(expression, expression)
}

// wait asks from outside the page, so that it outlasts a navigation.
func (b *Browser) wait(what, expression string) {
	b.t.Helper()
	deadline := time.Now().Add(stepTimeout / 2)
	for range time.Tick(25 * time.Millisecond) {
		met, err := run(b, chromedp.Evaluate[bool]("Boolean("+expression+")"))
		if met {
			return
		}
		if time.Now().After(deadline) {
			b.Screenshot("failure")
			b.t.Fatalf("waited in vain for %s (error: %v). The page shows:\n%s", what, err, b.Texts("body"))
		}
	}
}
