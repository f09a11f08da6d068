package zonefile

import "testing"

func TestAliasIsOneName(t *testing.T) {
	for _, c := range []struct{ rrtype, data, want string }{
		{"alias", "lb", "ALIAS\tlb.example."},
		{"TYPE65401", `\# 3 016100`, "ALIAS\ta."},
		{"TYPE65401", `\# 2 0161`, "TYPE65401\t\\# 2 0161"},
		{"TYPE65401", `\# 0`, "TYPE65401\t\\# 0"},
	} {
		rr, err := ParseRecord("@", c.rrtype, 60, []string{c.data}, "example.")
		if err != nil {
			t.Fatal(err)
		}
		line := Format(rr)
		if _, err := ParseLine(line); err != nil || line != "example.\t60\tIN\t"+c.want {
			t.Errorf("%s %s is written %q, which reads with error %v", c.rrtype, c.data, line, err)
		}
	}
}
