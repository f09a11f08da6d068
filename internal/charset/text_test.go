package charset

import "testing"

func TestText(t *testing.T) {
	for _, raw := range []string{"ké\n", "\ufeffké\n", "\xff\xfek\x00\xe9\x00\n\x00", "\xfe\xff\x00k\x00\xe9\x00\n", "k\x00\xe9\x00\n\x00"} {
		if got := Text([]byte(raw)); got != "ké\n" {
			t.Errorf("Text(%q) = %q", raw, got)
		}
	}
}
