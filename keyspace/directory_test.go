package keyspace

import "testing"

func TestFindZoneInAProof(t *testing.T) {
	zones := map[string]ID{"example.": {1}, "sub.example.": {2}, `a\.b.test.`: {3}, "b.test.": {4}}
	edits := numbered(100)
	for origin, id := range zones {
		edits = append(edits, Bind(origin, id))
	}
	_, state := sign(Empty(owner.id), edits...)
	for name, want := range map[string]string{
		"example.": "example.", "www.example.": "example.", "a.b.sub.example.": "sub.example.", "notsub.example.": "example.",
		`x.a\.b.test.`: `a\.b.test.`, `c\.b.test.`: "", `c\\.b.test.`: "b.test.", "other.": "", ".": "",
	} {
		d := Directory{must(CheckState(owner.id, must(state.Prove(ZoneSpans(name)...))))}
		if origin, id, ok, err := d.FindZone(name); origin != want || id != zones[want] || ok != (want != "") || err != nil {
			t.Errorf("FindZone(%s) = %q, %v, %v; want %q", name, origin, ok, err, want)
		}
	}
}

func TestAdmissions(t *testing.T) {
	invite := Admission{Kind: KindProxy, Expires: options.Time.UTC()}
	_, state := sign(Empty(owner.id), Admit(ID{1}, invite), Admit(ID{2}, Admission{Kind: KindData}))
	_, state = sign(state, Expel(ID{2}))
	d := Directory{state}
	if all := must(d.Admissions()); len(all) != 1 || all[ID{1}] != invite {
		t.Errorf("got %v", all)
	}
	if _, ok, err := d.Admission(ID{2}); ok || err != nil {
		t.Errorf("an expelled keyspace: %v, %v", ok, err)
	}
}
