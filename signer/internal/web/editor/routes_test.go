package editor_test

import (
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/internal/testing/fuzztest"
	"github.com/loko-dns/loko/internal/testing/proxytest"
	"github.com/loko-dns/loko/signer"
	"github.com/loko-dns/loko/signer/internal/web/editor"
)

// find returns every page of a search, and how many there were.
func (r *rig) find(search string) (sets []editor.RecordSet, pages int) {
	r.t.Helper()
	for from := ""; pages == 0 || from != ""; pages++ {
		page := get[editor.RecordsPage](r, "records?search="+url.QueryEscape(search)+"&from="+from)
		sets, from = append(sets, page.Sets...), page.Next
	}
	return sets, pages
}

func (r *rig) wantFound(search, want string) {
	r.t.Helper()
	sets, _ := r.find(search)
	var got []string
	for _, set := range sets {
		got = append(got, strings.TrimSuffix(set.Label, ".example.com")+" "+set.Type)
	}
	if strings.Join(got, ", ") != want {
		r.t.Errorf("%q finds %q, want %q", search, got, want)
	}
}

func changeOf(name, rrtype string, seen, wanted []string) editor.Change {
	return editor.Change{
		Name: name + ".example.com.", Type: rrtype,
		Seen: editor.Content{TTL: 300, Data: seen}, Wanted: editor.Content{TTL: 300, Data: wanted},
	}
}

func saving(message string, changes ...editor.Change) editor.SaveRequest {
	return editor.SaveRequest{Message: message, Changes: changes}
}

var (
	addPrinter = changeOf("printer.lab", "A", nil, []string{"192.0.2.7"})
	moveMail   = changeOf("mail.lab", "A", []string{"192.0.2.25"}, []string{"192.0.2.26"})
)

func TestAnEditorSeesOnlyWhatItMayChange(t *testing.T) {
	t.Parallel()
	r := newRig(t, labZone+"xn--bcher-kva.lab TXT \"see \" \"www\"\n")
	fuzztest.Must(r.Root.Signer.StartSigning(t.Context(), "example.com", signer.DefaultAlgorithm))
	r.wantFound("", "lab MX, lab TXT, mail.lab A, wiki.lab CNAME, www.lab A, bücher.lab TXT")
	r.wantFound("www.lab", "www.lab A, wiki.lab CNAME")
	r.wantFound("Bücher", "bücher.lab TXT")
	r.wantFound("payroll", "")
	steered := signer.Candidate{Name: "www.lab.example.com", Type: "A", Data: [][]string{{"192.0.2.9"}}, Region: "europe", Weight: 1}
	fuzztest.Must(r.Root.Signer.Steer(t.Context(), steered))
	if sets, _ := r.find("www.lab"); !sets[0].Steered || sets[1].Steered {
		t.Errorf("only the first is steered: %+v", sets)
	}

	r.key = r.addEditor("all", "**.example.com ANY")
	r.wantFound("@", "example.com NS") // without the SOA and the keys
	r.key = r.addEditor("mail", "*.lab.example.com,lab.example.com mx a")
	r.wantFound("", "lab MX, mail.lab A, www.lab A")
	zones := get[editor.SessionAnswer](r, "session").Zones
	want := []string{"MX and A records at every name under lab.example.com; lab.example.com"}
	if len(zones) != 1 || !slices.Equal(zones[0].May, want) || !slices.Equal(zones[0].Types, []string{"MX", "A"}) {
		t.Errorf("the zones are %+v", zones)
	}
	call[httpapi.ErrorBody](r, http.MethodGet, "records?from=z", nil, http.StatusBadRequest)
	r.key = "wrong"
	call[httpapi.ErrorBody](r, http.MethodGet, "records", nil, http.StatusUnauthorized)
}

func hosts(n int) string {
	var zone strings.Builder
	for i := range n {
		fmt.Fprintf(&zone, "host%d.lab A 10.%d.%d.%d\n", i, i>>16, i>>8&255, i&255)
	}
	return zone.String()
}

func TestPagesListEachRRsetOnce(t *testing.T) {
	t.Parallel()
	r := newRig(t, apex+hosts(250))
	sets, pages := r.find("")
	names := map[string]bool{}
	for _, set := range sets {
		names[set.Name] = true
	}
	if len(sets) != 250 || len(names) != 250 || pages != 3 {
		t.Errorf("%d RRsets at %d names came in %d pages", len(sets), len(names), pages)
	}
}

func TestCheckReadsEachForm(t *testing.T) {
	t.Parallel()
	r := newRig(t, labZone+"sub.lab NS ns\n")
	long := strings.Repeat("k", 255)
	for _, c := range []struct{ name, rrtype, fields, want string }{
		{"a.lab", "A", " 192.0.2.1 ", "a.lab.example.com. 192.0.2.1"},
		{"A.lab.example.com", "aaaa", "2001:DB8:0::1", "a.lab.example.com. 2001:db8::1"},
		{"*.lab", "CNAME", "www.example.net", "*.lab.example.com. www.example.net."},
		{"bücher.lab", "MX", "5|mail", "xn--bcher-kva.lab.example.com. 5 mail.example.com."},
		{`\052.lab`, "TXT", "x", `*.lab.example.com. "x"`},
		{"_sip._tls.lab.@", "TXT", "x", `_sip._tls.lab.example.com. "x"`},
		{"lab", "MX", "0|.", "lab.example.com. 0 ."},
		{"lab", "TXT", `a; "b" \ é`, `"a; \"b\" \\ \195\169"`},
		{"lab", "TXT", long + "z", `"` + long + `" "z"`},
		{"lab", "CAA", "0|issue|ca.example; id=1", `0 issue "ca.example; id=1"`},
		{"_sip._tcp.lab", "SRV", "1|2|5060|sip.example.net", "1 2 5060 sip.example.net."},
		{"lab", "TXT", `"quoted"`, "the quotes will be part"},
		{"www.lab", "CNAME", "example.net", "CNAME"},
		{"a.sub.lab", "TXT", "x", "never answered"},
		{"lab", "A", "192.0.2.256", "data: "},
		{"lab", "CNAME", "192.0.2.1", "data: 192.0.2.1 is an address"},
		{"lab", "TXT", "two\nlines", "data: the text holds a line break"},
		{"payroll", "A", "192.0.2.1", "name: you may not change A records at payroll.example.com"},
		{"lab", "NS", "ns", "name: you may not"},
		{"example.net.", "A", "192.0.2.1", "name: example.net. is not in example.com"},
		{"lab", "RRSIG", "", "type: RRSIG records come from signing"},
		{"a.lab", "CAA", "0|is-sue|ca.test", "must be letters and digits"},
	} {
		form := editor.Form{Name: c.name, Type: c.rrtype, Fields: strings.Split(c.fields, "|")}
		var got string
		if answer := post[editor.Checked](r, "check", form, http.StatusOK); answer.Problem != nil {
			got = answer.Problem.Part + ": " + answer.Problem.Message
		} else {
			got = fmt.Sprint(answer.Current.Name, " ", answer.Value.Data, answer.Warnings)
		}
		if !strings.Contains(got, c.want) {
			t.Errorf("%+v gives %q, want %q", form, got, c.want)
		}
	}
}

func TestASaveIsWholeOrNothing(t *testing.T) {
	t.Parallel()
	r := newRig(t, labZone)
	for status, bad := range map[int]editor.Change{
		http.StatusForbidden:           changeOf("payroll", "A", []string{"192.0.2.99"}, nil),
		http.StatusUnprocessableEntity: changeOf("www.lab", "CNAME", nil, []string{"example.net."}),
	} {
		post[httpapi.ErrorBody](r, "save", saving("", addPrinter, bad), status)
	}
	r.colleagueSets("", "mail.lab.example.com", "A", "192.0.2.77")
	theirs := post[editor.ConflictAnswer](r, "save", saving("", addPrinter, moveMail), http.StatusConflict).Theirs
	if len(theirs) != 1 || theirs[0].Values[0].Data != "192.0.2.77" {
		t.Errorf("theirs is %+v", theirs)
	}
	r.wantServed("printer.lab.example.com", dns.TypeA)

	request := saving("", addPrinter,
		changeOf("mail.lab", "A", []string{"192.0.2.77"}, nil), changeOf("mail.lab", "CNAME", nil, []string{"example.net."}))
	first, again := post[editor.Saved](r, "save", request, http.StatusOK), post[editor.Saved](r, "save", request, http.StatusOK)
	if !first.Changed || again.Changed || again.Version != first.Version {
		t.Errorf("a save gave %+v, and its repeat %+v", first, again)
	}
	r.wantServed("printer.lab.example.com", dns.TypeA, "192.0.2.7")
	r.wantServed("mail.lab.example.com", dns.TypeCNAME, "example.net.")
}

func TestAnEditKeepsTheOtherValuesBytes(t *testing.T) {
	t.Parallel()
	odd := []string{`""`, `"\255\000\\"`, `"one" "two"`}
	r := newRig(t, apex+"lab TXT plain\nlab TXT "+strings.Join(odd, "\nlab TXT ")+"\n")
	sets, _ := r.find("")
	var seen []string
	for _, v := range sets[0].Values {
		seen = append(seen, v.Data)
		if (v.Fields != nil) != (v.Data == `"plain"`) {
			t.Errorf("%s has the fields %q", v.Data, v.Fields)
		}
	}
	post[editor.Saved](r, "save", saving("", changeOf("lab", "TXT", seen, append(odd, `"q" "\200"`))), http.StatusOK)
	r.wantServed("lab.example.com", dns.TypeTXT, append(odd, `"q" "\200"`)...)
}

func TestHistoryAndRevertStayWithinTheGrant(t *testing.T) {
	t.Parallel()
	r := newRig(t, labZone)
	fuzztest.Must(r.Root.Signer.StartSigning(t.Context(), "example.com", signer.DefaultAlgorithm))
	helpdesk := r.key
	r.key = r.addEditor("all", "**.example.com")
	raise := changeOf("payroll", "A", []string{"192.0.2.99"}, []string{"192.0.2.100"})
	both := post[editor.Saved](r, "save", saving("new rack", moveMail, raise), http.StatusOK).Version
	r.key = helpdesk
	outside := r.colleagueSets("secret", "other.example.com", "A", "192.0.2.5")

	versions := get[editor.HistoryPage](r, "history").Versions
	if len(versions) != 2 || !versions[1].First || len(versions[0].Differences) != 1 ||
		fmt.Sprint(versions[0].Authors) != "[{editor all new rack}]" {
		t.Fatalf("the history is %+v", versions)
	}
	revert := func(version uint64) string { return fmt.Sprint("revert?part=0&version=", version) }
	post[httpapi.ErrorBody](r, revert(outside), "", http.StatusForbidden)
	post[httpapi.ErrorBody](r, revert(1), "", http.StatusUnprocessableEntity)
	post[httpapi.ErrorBody](r, revert(both-1), "", http.StatusUnprocessableEntity) // it added an editor

	later := r.colleagueSets("moved again", "mail.lab.example.com", "A", "192.0.2.27")
	refusal := post[httpapi.ErrorBody](r, revert(both), "", http.StatusConflict).Error.Message
	if !strings.Contains(refusal, "ops") || !strings.Contains(refusal, "moved again") {
		t.Errorf("the conflict does not say who came later: %s", refusal)
	}
	post[editor.Saved](r, revert(later), "", http.StatusOK)
	post[editor.Saved](r, revert(both), "", http.StatusOK)
	r.wantServed("mail.lab.example.com", dns.TypeA, "192.0.2.25")
	r.wantServed("payroll.example.com", dns.TypeA, "192.0.2.100")

	for i := range 20 {
		r.colleagueSets("", "n.lab.example.com", "TXT", fmt.Sprint(i))
	}
	page := get[editor.HistoryPage](r, "history")
	rest := get[editor.HistoryPage](r, fmt.Sprint("history?from=", page.Next))
	if len(page.Versions) != 20 || len(rest.Versions) != 5 || rest.Next != 0 {
		t.Errorf("the pages have %d and %d versions, and then %d", len(page.Versions), len(rest.Versions), rest.Next)
	}
}

// saveTogether has each editor add a name, until the signer batches two saves. It returns their version.
func (r *rig) saveTogether(keys []string) uint64 {
	r.t.Helper()
	for round := range 50 {
		versions := make([]uint64, len(keys))
		var saves sync.WaitGroup
		for i, key := range keys {
			colleague := *r
			colleague.key = key
			add := changeOf(fmt.Sprintf("round%d.editor%d.lab", round, i), "A", nil, []string{"192.0.2.7"})
			saves.Go(func() { versions[i] = post[editor.Saved](&colleague, "save", saving("", add), http.StatusOK).Version })
		}
		saves.Wait()
		for i, version := range versions {
			if slices.Contains(versions[:i], version) {
				return version
			}
		}
	}
	r.t.Fatal("no two saves shared a version")
	return 0
}

func TestRevertLeavesAColleaguesPartOfTheVersion(t *testing.T) {
	t.Parallel()
	r := newRig(t, labZone)
	var keys []string
	for i := range 8 {
		keys = append(keys, r.addEditor(fmt.Sprint("editor", i), "**.lab.example.com"))
	}
	version := r.saveTogether(keys)
	var parts, names []string
	for _, v := range get[editor.HistoryPage](r, "history").Versions {
		if v.Version != version {
			continue
		}
		name := v.Differences[0].After.Label
		if len(v.Authors) != 1 || len(v.Differences) != 1 || !strings.Contains(name, v.Authors[0].Name) {
			t.Fatalf("an entry is not one author's change: %+v", v)
		}
		parts = append(parts, v.Part)
		names = append(names, name)
	}
	if len(parts) < 2 {
		t.Fatalf("version %d has the parts %q", version, parts)
	}
	post[editor.Saved](r, fmt.Sprintf("revert?version=%d&part=%s", version, parts[0]), "", http.StatusOK)
	r.wantServed(names[0], dns.TypeA)
	for _, name := range names[1:] {
		r.wantServed(name, dns.TypeA, "192.0.2.7")
	}
}

func TestAFollowedZoneIsMarkedAndRefusesASave(t *testing.T) {
	t.Parallel()
	if get[editor.RecordsPage](newRig(t, labZone), "records").Followed {
		t.Error("an ordinary zone is marked as followed")
	}
	r := newFollowingRig(t)
	if !get[editor.RecordsPage](r, "records").Followed {
		t.Error("a followed zone is not marked")
	}
	refusal := post[httpapi.ErrorBody](r, "save", saving("", addPrinter), http.StatusUnprocessableEntity).Error.Message
	if !strings.Contains(refusal, "follows a primary") {
		t.Errorf("the refusal does not say why: %s", refusal)
	}
	r.wantServed("printer.lab.example.com", dns.TypeA)
}

func TestLiveCountsOnlyThoseThatHaveTheVersion(t *testing.T) {
	t.Parallel()
	r := newRig(t, labZone)
	version := post[editor.Saved](r, "save", saving("", addPrinter), http.StatusOK).Version
	await := func(version uint64, want string) {
		t.Helper()
		proxytest.Eventually(t, func() error {
			if got := fmt.Sprint(get[editor.LiveCount](r, fmt.Sprint("live?version=", version))); !strings.HasPrefix(got, want) {
				return fmt.Errorf("the count is %s, want %s", got, want)
			}
			return nil
		})
	}
	await(version, "{2 2 []}")
	await(version+1, "{0 2 ")
	r.edge.Stop()
	await(version, "{1 2 [{edge does not answer}]}")
}

func BenchmarkAt100000Names(b *testing.B) {
	r := newRig(b, apex)
	r.Apply("example.com", apex+hosts(100_000)+"_acme-challenge.host99999.lab TXT token\n")
	wide, narrow := r.key, r.addEditor("acme", "_acme-challenge.**.example.com TXT")
	r.find("nowhere") // loads the zone
	address := 0
	for _, job := range []struct {
		name, key string
		run       func()
	}{
		{"first page", wide, func() { get[editor.RecordsPage](r, "records") }},
		{"first page of a search for a name", wide, func() { get[editor.RecordsPage](r, "records?search=host99999.lab") }},
		{"whole search", wide, func() { r.find("nowhere") }},
		{"whole list of a scattered grant", narrow, func() { r.find("") }},
		{"history with the import", wide, func() {
			if page := get[editor.HistoryPage](r, "history"); len(page.Versions) == 0 || page.Versions[0].More < 99_000 {
				r.t.Fatalf("the history lacks the import: %+v", page)
			}
		}},
		{"check", wide, func() {
			post[editor.Checked](r, "check", editor.Form{Name: "lab", Type: "A", Raw: "192.0.2.1"}, http.StatusOK)
		}},
		{"save", wide, func() {
			address++
			post[editor.Saved](r, "save", saving("", changeOf(fmt.Sprint(address, ".lab"), "A", nil, []string{"192.0.2.1"})), http.StatusOK)
		}},
	} {
		b.Run(job.name, func(b *testing.B) {
			r.t, r.key = b, job.key
			for b.Loop() {
				job.run()
			}
		})
	}
}

func TestAnAliasIsListedWithoutItsAddresses(t *testing.T) {
	t.Parallel()
	r := newRig(t, "$TTL 300\n@ SOA ns admin 1 7200 3600 1209600 60\n@ NS ns.example.\nshop.lab A 192.0.2.7\n")
	post[editor.Saved](r, "save", saving("",
		changeOf("shop.lab", "A", []string{"192.0.2.7"}, nil), changeOf("shop.lab", "ALIAS", nil, []string{"lb.example.net."}),
	), http.StatusOK)
	r.wantFound("shop", "shop.lab ALIAS")
	r.wantFound("lb.example.net", "shop.lab ALIAS")
	if sets, _ := r.find("shop"); len(sets[0].Values[0].Fields) != 1 {
		t.Errorf("it has no form: %+v", sets)
	}
}
