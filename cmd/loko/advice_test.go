package main

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
)

func TestACutOffProxySuggestsItsOwnCopy(t *testing.T) {
	cutOff := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(http.StatusServiceUnavailable)
		fmt.Fprint(w, `{"error": {"code": "unavailable", "message": "the tree did not answer in time"}}`)
	}))
	defer cutOff.Close()
	for line, want := range map[string]bool{
		"get -- a.example A": true, "kv get -- routes best": true,
		"get --level=local -- a.example A": false, "set -- a.example A 192.0.2.1": false,
	} {
		flags := fmt.Sprintf(" --server=%s -- ", cutOff.URL)
		t.Setenv("LOKO_HOME", t.TempDir())
		err := newApp().RunContext(t.Context(), strings.Fields("loko "+strings.Replace(line, " -- ", flags, 1)))
		if err == nil || strings.Contains(err.Error(), "--level local") != want {
			t.Fatalf("%s: %v", line, err)
		}
		if next := advice(nil, err); strings.Contains(next, "status --check") == want {
			t.Errorf("%s: %v%s", line, err, next)
		}
	}
}
