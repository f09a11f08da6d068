//go:build external

package browsertest

import (
	"fmt"

	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"
)

// Keys for [Browser.Press].
const (
	Enter     = kb.Enter
	Tab       = kb.Tab
	Escape    = kb.Escape
	Backspace = kb.Backspace
	ArrowDown = kb.ArrowDown
	ArrowUp   = kb.ArrowUp
)

// Click clicks the first visible element that matches a CSS selector, once it is enabled.
func (b *Browser) Click(selector string) {
	b.t.Helper()
	b.ClickText(selector, "")
}

// ClickText clicks the first such element that shows a text, once nothing covers it.
func (b *Browser) ClickText(selector, text string) {
	b.t.Helper()
	b.wait(fmt.Sprintf("%s with %q to take a click", selector, text), `((element) => {
		if (!element) return false;
		element.scrollIntoView({ block: "center", behavior: "instant" });
		const box = element.getClientRects()[0];
		window.clickAt = [box.x + box.width / 2, box.y + box.height / 2];
		return element.contains(document.elementFromPoint(...clickAt));
	})(`+visible(selector, text)+`.find((e) => !e.disabled))`)
	at := Eval[[2]float64](b, "clickAt")
	must(b, "click "+selector, chromedp.MouseClickXY(at[0], at[1]))
}

// Focus gives the keyboard to the first visible element that matches and shows a text, which may be empty.
func (b *Browser) Focus(selector, text string) {
	b.t.Helper()
	b.wait(fmt.Sprintf("%s with %q to take focus", selector, text),
		"((e) => (e?.focus(), e === document.activeElement))("+visible(selector, text)+"[0])")
}

// Type replaces what a field holds, key by key.
func (b *Browser) Type(selector, text string) {
	b.t.Helper()
	b.Focus(selector, "")
	Eval[chromedp.Void](b, "document.activeElement.select()")
	b.Press(Backspace + text)
}

// Choose picks the option of a select element that has a value.
func (b *Browser) Choose(selector, value string) {
	b.t.Helper()
	b.Focus(selector, "")
	b.wait(fmt.Sprintf("the option %q in %s", value, selector), `((select, value) => {
		select.value = value;
		if (select.value !== value) return false;
		for (const type of ["input", "change"]) select.dispatchEvent(new Event(type, { bubbles: true }));
		return true;
	})(document.activeElement, `+quote(value)+")")
}

// Press sends keys to the element that has focus.
func (b *Browser) Press(keys string) {
	b.t.Helper()
	must(b, fmt.Sprintf("press %q", keys), chromedp.KeyEvent(keys))
}
