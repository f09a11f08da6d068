package shape

import (
	"encoding/json"
	"testing"
)

func TestReportKeepsItsWireNames(t *testing.T) {
	const want = `{"Rooted":false,"Restless":true,"Region":"","Path":null,"Children":null,"MaxChildren":0`
	got, err := json.Marshal(Report{Reparenting: true})
	if err != nil || string(got[:len(want)]) != want {
		t.Fatalf("a probe's answer is %s, %v", got, err)
	}
}
