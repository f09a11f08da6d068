//go:build external

package editor_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/testing/browsertest"
	"github.com/loko-dns/loko/internal/testing/fuzztest"
	"github.com/loko-dns/loko/signer"
)

// A visit is a browser on a rig's editor.
type visit struct {
	*rig
	*browsertest.Browser
}

func newVisit(t *testing.T, zone string) visit {
	v := visit{newRig(t, zone), browsertest.New(t)}
	v.Open(v.url)
	return v
}

func (v visit) signIn() {
	v.t.Helper()
	v.Type("#key", v.key+browsertest.Enter)
	v.WaitText("#who", "helpdesk")
}

func (v visit) add(name, rrtype string, fields ...string) {
	v.t.Helper()
	v.Click("#add")
	v.Type("#name", name)
	v.Choose("#type", rrtype)
	for i, text := range fields {
		v.Type(fmt.Sprint("#data-", i), text)
	}
	v.finishForm()
}

func (v visit) finishForm() {
	v.t.Helper()
	v.Press(browsertest.Enter) // a long preview may move the button
	v.WaitGone("dialog", "")
}

func (v visit) waitFocus(selector string) {
	v.t.Helper()
	v.WaitUntil(fmt.Sprintf("document.activeElement.matches(%q)", selector))
}

// act clicks the button whose label begins with a text.
func (v visit) act(label string) {
	v.t.Helper()
	v.Click(fmt.Sprintf("button[aria-label^=%q]", label))
}

func (v visit) save(message string) {
	v.t.Helper()
	v.Click("#review")
	v.Type("#message", message)
	v.Click("#save")
}

// pictures also checks that a phone need not scroll sideways.
func (v visit) pictures(name string) {
	v.t.Helper()
	v.Screenshot(name)
	v.Resize(browsertest.Phone)
	v.SetDark(true)
	v.WaitUntil(`[document.documentElement, ...document.querySelectorAll("dialog")].every((e) => e.scrollWidth <= e.clientWidth)`)
	v.Screenshot(name + "-phone")
	v.Resize(browsertest.Desktop)
	v.SetDark(false)
}

func TestBrowserDoesEachJob(t *testing.T) {
	v := newVisit(t, labZone)
	v.Type("#key", "hunter2"+browsertest.Enter)
	v.WaitText(".note", "not an editor's key")
	v.pictures("editor-sign-in")
	v.signIn()
	v.WaitText(".heading", "lab.example.com and every name under it")
	v.WaitText("footer", "6 records")

	v.Click("#add")
	v.Type("#name", "payroll")
	v.WaitText("#name-note", "You may not change")
	v.Type("#name", "printer.lab")
	v.Type("#data-0", "192.0.2.300")
	v.WaitText("#data-0-note", "four numbers")
	v.Type("#data-0", "192.0.2.7")
	v.WaitText(".preview", "printer.lab.example.com")
	v.finishForm()
	v.Click("#add")
	v.Type("#name", "_sip._tcp.lab")
	v.Choose("#type", "SRV")
	v.Type("#data-2", "5060")
	v.Type("#data-3", "sip.example.net")
	v.Wait(".preview")
	v.pictures("editor-form")
	v.finishForm()
	v.act("Edit www.lab.example.com A 192.0.2.2")
	v.Type("#data-0", "192.0.2.3")
	v.finishForm()
	v.act("Delete wiki")
	v.WaitText("#unsaved", "4 unsaved changes")
	v.pictures("web-editor")
	v.wantServed("printer.lab.example.com", dns.TypeA)

	v.Click("#review")
	v.WaitText("del", "192.0.2.2")
	v.Type("#message", "Set up the second floor")
	v.pictures("editor-review")
	v.Click("#save")
	v.WaitText("#live", "Live on 2 of 2 name servers")
	v.wantServed("printer.lab.example.com", dns.TypeA, "192.0.2.7")
	v.wantServed("www.lab.example.com", dns.TypeA, "192.0.2.1", "192.0.2.3")
	v.wantServed("_sip._tcp.lab.example.com", dns.TypeSRV, "0 0 5060 sip.example.net.")
	v.wantServed("wiki.lab.example.com", dns.TypeCNAME)
	v.Type("#search", "192.0.2.7")
	v.WaitText("footer", "1 record")

	later := v.colleagueSets("Move the printer", "printer.lab.example.com", "A", "192.0.2.8")
	v.ClickText("a", "History")
	v.WaitText(".past li", "Set up the second floor")
	v.act(fmt.Sprint("Revert version ", later-1))
	v.WaitText(".past .notice", "Move the printer")
	v.pictures("editor-history")
	for _, version := range []uint64{later, later - 1} {
		v.act(fmt.Sprint("Revert version ", version))
		v.WaitText(".message", fmt.Sprint("revert version ", version))
	}
	v.WaitText("#live", "Live on 2 of 2")
	v.wantServed("www.lab.example.com", dns.TypeA, "192.0.2.1", "192.0.2.2")
	v.wantServed("printer.lab.example.com", dns.TypeA)

	v.Click("#sign-out")
	v.Wait("#key")
	v.WaitUntil(`![location.href, document.cookie, JSON.stringify([sessionStorage, localStorage])].join().includes("loko-editor-")`)
}

func TestBrowserLosesNothingThatWasTyped(t *testing.T) {
	v := newVisit(t, labZone)
	v.signIn()
	v.act("Edit mail.lab")
	v.Type("#data-0", "192.0.2.26")
	v.Open(v.url) // a reload, with the form open
	v.WaitText(".preview", "192.0.2.26")
	v.finishForm()
	v.add("www.lab", "A", "192.0.2.3")
	v.add("lab", "CNAME", "example.net")
	v.save("Move the mail")
	v.WaitText("dialog .bad", "CNAME")
	v.act("Discard the change to lab.example.com CNAME")

	fuzztest.Must(v.Root.Signer.Editors().Remove(t.Context(), "helpdesk"))
	v.Click("#save")
	v.WaitText(".sign-in", "Your unsaved changes are kept")
	v.key = v.addEditor("helpdesk", "**.lab.example.com")
	v.signIn()

	v.colleagueSets("", "mail.lab.example.com", "A", "192.0.2.77")
	v.colleagueSets("", "www.lab.example.com", "A", "192.0.2.88")
	v.Click("#review")
	v.Click("#save")
	v.WaitText(".side:nth-child(1)", "192.0.2.77")
	v.WaitText(".side:nth-child(2)", "192.0.2.26")
	v.pictures("editor-conflict")
	v.ClickText("button", "Use mine")
	v.ClickText("button", "Combine")
	v.Click("#save")
	v.WaitText("#live", "Saved")
	v.wantServed("mail.lab.example.com", dns.TypeA, "192.0.2.26")
	v.wantServed("www.lab.example.com", dns.TypeA, "192.0.2.3", "192.0.2.88")
	v.ClickText("a", "History")
	v.WaitText(".message", "Move the mail")
}

func TestBrowserWarnsOfAFollowedZone(t *testing.T) {
	v := visit{newFollowingRig(t), browsertest.New(t)}
	v.Open(v.url)
	v.signIn()
	v.WaitText(".notice", "copied from another server, so changes here are refused")
}

func TestBrowserByKeyboardWithADeadNameServer(t *testing.T) {
	const tab, enter = browsertest.Tab, browsertest.Enter
	v := newVisit(t, apex+"lab A 192.0.2.1\n")
	v.edge.Stop()
	v.waitFocus("#key")
	v.Press(v.key + enter)
	v.WaitText("footer", "1 record")
	v.Press(tab + tab + tab + enter)
	v.waitFocus("#name")
	v.Press(browsertest.Escape)
	v.waitFocus("#add")
	v.Press(enter)
	v.waitFocus("#name")
	v.Press("note.lab" + tab + "T" + tab + "hello" + enter)
	v.waitFocus("#add")
	v.Press(strings.Repeat(tab, 4) + enter) // past the new row, to Delete in the old
	v.waitFocus("[aria-label^=Restore]")
	v.Press(tab + enter)
	v.waitFocus("#message")
	v.Press(browsertest.Escape)
	v.WaitUntil(`!document.querySelector("dialog")`)
	browsertest.Eval[bool](v.Browser, `dispatchEvent(new KeyboardEvent("keydown", {key: "s", ctrlKey: true}))`)
	v.waitFocus("#message")
	v.Press("by keys" + enter)
	v.waitFocus("#live")
	v.WaitText("#live", "Live on 1 of 2 name servers. edge does not answer")
	v.wantFound("", "note.lab TXT")
}

func TestBrowserKeepsMarkupAsTextAndOtherSitesOut(t *testing.T) {
	const markup = `<img src=x onerror=alert(1)><b id="bold">bold</b>`
	v := newVisit(t, labZone+hosts(120))
	v.Apply("example.net", apex)
	fuzztest.Must(v.Root.Signer.Editors().Set(t.Context(), signer.Editor{Name: "helpdesk", Allow: []string{"**.lab.example.com,example.net"}}))
	browsertest.Eval[bool](v.Browser, fmt.Sprintf(`((input, chosen) => {
		chosen.items.add(new File([%q], "helpdesk.key"));
		input.files = chosen.files;
		return input.dispatchEvent(new Event("change"));
	})(document.querySelector("[type=file]"), new DataTransfer())`, v.key+"\r\n"))
	v.ClickText("a", "example.com")
	v.ClickText("button", "Show more")
	v.WaitText("footer", "126 records")
	v.add("lab", "TXT", markup)
	v.save(markup)
	v.WaitText("#live", "Saved")
	v.WaitText("td", markup)
	v.ClickText("a", "History")
	v.WaitText("ins", markup)
	v.WaitText(".message", markup)
	v.WaitUntil(`!document.querySelector("#bold, main img")`)

	// The other site is even given the key.
	body := `{"changes": [{"name": "evil.lab.example.com.", "type": "A", "wanted": {"ttl": 1, "data": ["192.0.2.66"]}}]}`
	site := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintf(w, `<!doctype html><body><script type="module">
			for (const mode of ["no-cors", "cors"]) {
				const options = { method: "POST", mode, credentials: "include", headers: { Authorization: %q }, body: %q };
				await fetch(%q, options).catch(() => {});
			}
			document.body.append("tried");
		</script>`, "Bearer "+v.key, body, v.url+"/editor/save?zone=example.com")
	}))
	t.Cleanup(site.Close)
	v.Tolerate("CORS")
	v.Open(site.URL)
	v.WaitText("body", "tried")
	v.wantServed("evil.lab.example.com", dns.TypeA)
	call[struct{}](v.rig, http.MethodPost, "save", []byte(body), http.StatusOK) // so the request itself was sound
	v.wantServed("evil.lab.example.com", dns.TypeA, "192.0.2.66")

	v.Tolerate("Cross-Origin-Opener-Policy")
	v.Open(strings.Replace(v.url, "127.0.0.1", browsertest.ReboundHost, 1))
	v.WaitText(".sign-in", "not encrypted")
	if texts := v.Texts("input, form"); !slices.Equal(texts, nil) {
		t.Errorf("a page without TLS asks for the key: %q", texts)
	}
}
