package httpapi_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/loko-dns/loko/internal/format/httpapi"
	"github.com/loko-dns/loko/keyspace"
)

func TestShortlistFavoursHomeAndCoversRegions(t *testing.T) {
	var members []httpapi.Peer
	for i := range byte(200) {
		members = append(members, httpapi.Peer{ID: keyspace.ID{i}, Member: keyspace.Member{Region: fmt.Sprint(i % 4), API: "http://proxy.example"}})
	}
	list, regions := httpapi.Shortlist(members, members[0].ID, "0"), map[string]int{}
	for _, p := range list {
		regions[p.Region]++
	}
	if len(list) != httpapi.MaxReferred || len(regions) != 4 || regions["0"] < httpapi.MaxReferred/2 {
		t.Errorf("the list has, by region, %v", regions)
	}
	if other := httpapi.Shortlist(members, members[128].ID, "0"); slices.ContainsFunc(other, func(p httpapi.Peer) bool { return p.ID == list[1].ID }) {
		t.Error("two proxies of one region refer to the same few")
	}
}
