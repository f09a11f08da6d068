package patch

import (
	"reflect"
	"strings"
	"testing"

	"github.com/loko-dns/loko/keyspace"
)

var sample = "loko plan 1\ntree " + keyspace.ID{1}.String() + "\n\nzone " + keyspace.ID{2}.String() + ` example.
source "caf\u00e9.zone"
dnssec 13
author "editor ci"
export 0102030405060708
= www.example.	60	IN	TXT	"a  b"
- www.example.	60	IN	TXT	"c;"
+ www.example.	60	IN	TXT	"d"
forget a\ b.example. A
remember www.example.	60	IN	TXT	"d"

zone new other.
source "other"
+ Www.other.	60	IN	TYPE65280	\# 1 00

end
`

func textOf(t *testing.T, plan Plan) string {
	t.Helper()
	var text strings.Builder
	if err := plan.Write(&text); err != nil {
		t.Fatal(err)
	}
	return text.String()
}

func TestPlanReadsBack(t *testing.T) {
	for _, end := range []string{"\n", "\r\n", "\r"} {
		plan, line, err := parsePlan(strings.ReplaceAll(sample, "\n", end))
		if err != nil {
			t.Fatalf("line %d: %v", line, err)
		}
		got := strings.Replace(textOf(t, plan), "- www.example.\t60\tIN\tTXT\t\"c;\"\n", "", 1)
		if want := strings.Replace(sample, "- www.example.\t60\tIN\tTXT\t\"c;\"\n", "", 1); got != want {
			t.Errorf("got\n%s", got)
		}
	}
}

func TestPlanMeansWhatItShows(t *testing.T) {
	for _, c := range [][3]string{
		{"\nend\n", "\n", "cut short"},
		{"\nend\n", "\nend\n+ a.other. 60 IN A 192.0.2.1\n", "after the plan's end"},
		{"loko plan 1", "loko plan 2", "format"},
		{`"d"`, `"d" ; "e"`, "semicolon"},
		{`"d"`, "\"d\"\r- x", "ASCII"},
		{"+ www.example.\t60", "+ www.example.\t30", "differ in their TTL"},
		{"+ www.example.", "+ www", "would be written"},
		{"+ www.example.", "+ www.other.", "outside zone"},
		{"zone new other.", "zone new example.", "further zone"},
		{"dnssec 13", `source "again"`, "cannot stand here"},
		{"+ Www", "= Www", "does not change"},
	} {
		if _, _, err := parsePlan(strings.Replace(sample, c[0], c[1], 1)); err == nil || !strings.Contains(err.Error(), c[2]) {
			t.Errorf("with %q for %q: got %v, want %q", c[1], c[0], err, c[2])
		}
	}
}

func FuzzPlan(f *testing.F) {
	f.Add(sample)
	f.Fuzz(func(t *testing.T, text string) {
		plan, _, err := parsePlan(text)
		if err != nil {
			return
		}
		for _, p := range plan.Patches {
			_ = p.Check(keyspace.Tree{})
		}
		if again, line, err := parsePlan(textOf(t, plan)); err != nil || !reflect.DeepEqual(again, plan) {
			t.Fatalf("it reads back otherwise: line %d: %v", line, err)
		}
	})
}
