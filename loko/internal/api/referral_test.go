package api_test

import (
	"fmt"
	"slices"
	"testing"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/api"
)

func TestShortlistFavoursHomeAndCoversRegions(t *testing.T) {
	var members []api.Peer
	for i := range byte(200) {
		members = append(members, api.Peer{ID: keyspace.ID{i}, Member: keyspace.Member{Region: fmt.Sprint(i % 4), API: "http://proxy.example"}})
	}
	list, regions := api.Shortlist(members, members[0].ID, "0"), map[string]int{}
	for _, p := range list {
		regions[p.Region]++
	}
	if len(list) != api.MaxReferred || len(regions) != 4 || regions["0"] < api.MaxReferred/2 {
		t.Errorf("the list has, by region, %v", regions)
	}
	if other := api.Shortlist(members, members[128].ID, "0"); slices.ContainsFunc(other, func(p api.Peer) bool { return p.ID == list[1].ID }) {
		t.Error("two proxies of one region refer to the same few")
	}
}
