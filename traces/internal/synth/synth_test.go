package synth

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/loko-dns/loko/traces/internal/event"
)

func collect(t *testing.T, stream event.Stream) (events []event.Event) {
	t.Helper()
	for e, err := range stream {
		if err != nil {
			t.Fatal(err)
		}
		if len(events) > 0 && e.At < events[len(events)-1].At {
			t.Fatalf("%+v is out of order", e)
		}
		events = append(events, e)
	}
	return events
}

func between(t *testing.T, what string, got, low, high float64) {
	t.Helper()
	if got < low || got > high {
		t.Errorf("%s is %.4g, want %v to %v", what, got, low, high)
	}
}

func TestDNSQueriesMeetThePublishedStatistics(t *testing.T) {
	const n = 60_000
	events := collect(t, DNS{Queries: n, Rate: 1000}.Events())
	span, shares := events[n-1].At, map[string]float64{}
	hourly := map[string]*[dnsHours + 3]float64{"frankfurt": {}, "tokyo": {}, "virginia": {}, "california": {}}
	for _, e := range events {
		_, zone, _ := strings.Cut(e.Name, ".")
		shares[zone] += 1.0 / n
		hourly[e.Region][e.At*dnsHours/(n*time.Millisecond)]++
	}
	top := func(ranks string) (share float64) {
		for _, rank := range ranks {
			share += shares["z"+string(rank)+zoneSuffix]
		}
		return share
	}
	between(t, "the top keyspace's share", top("0"), 0.135, 0.147)
	between(t, "the top five's share", top("01234"), 0.327, 0.343)
	between(t, "the rate", n/span.Seconds(), 950, 1050)
	for region, peakUTC := range map[string]int{"frankfurt": 14, "virginia": 20, "california": 23, "tokyo": 30} {
		peak := peakUTC - firstHour
		between(t, region+"'s day over its night", hourly[region][peak]/hourly[region][(peak+12)%24], 2, 4)
	}
}

func TestZoneSizesMeetThePublishedStatistics(t *testing.T) {
	small := 0.0
	for zone := 0; zone < dnsZones; zone += 10 {
		if keysOf(zone) < 10 {
			small += 10.0 / dnsZones
		}
	}
	between(t, "the share with under ten keys", small, 0.88, 0.89)
	largest := 0
	for _, origin := range []string{"z0.example.", "z1.example.", "z2.example.", "z3.example.", "z4.example."} {
		between(t, "the size of popular "+origin, float64(Keys(origin)), 10_000, maxKeys)
		largest = max(largest, Keys(origin))
	}
	between(t, "the largest size", float64(largest), 1e6, maxKeys)
}

func TestNFSMeetsThePublishedStatistics(t *testing.T) {
	const n = 120_000
	events := collect(t, NFS{Requests: n, Rate: FullNFSRate}.Events())
	payload, readers := 0.0, map[string]map[string]bool{}
	for _, e := range events {
		payload += float64(e.Size) / n / 1024
		if e.Offset+e.Size > MaxFileSize {
			t.Fatalf("%+v is past the largest size", e)
		}
		if readers[e.Name] == nil {
			readers[e.Name] = map[string]bool{}
		}
		readers[e.Name][e.Client] = true
	}
	between(t, "the mean payload in KB", payload, 22, 24)
	between(t, "the rate", n/events[n-1].At.Seconds(), 0.93*FullNFSRate, 1.07*FullNFSRate)
	if got := len(readers[events[0].Name]); got != duplicates {
		t.Errorf("a file has %d clients", got)
	}
	uncut := 0.0
	for file := range nfsClients * filesPerClient {
		if fileSize(file) < MaxFileSize {
			uncut += 1.0 / nfsClients / filesPerClient
		}
	}
	between(t, "the share of files under 1 MB", uncut, 0.9, 0.92)
}

func TestSeedsDecide(t *testing.T) {
	for _, generate := range []func(uint64) event.Stream{
		func(seed uint64) event.Stream { return DNS{Seed: seed, Queries: 100, Rate: 1}.Events() },
		func(seed uint64) event.Stream { return NFS{Seed: seed, Requests: 100, Rate: 1}.Events() },
	} {
		if one := collect(t, generate(1)); !slices.Equal(one, collect(t, generate(1))) || slices.Equal(one, collect(t, generate(2))) {
			t.Error("events must depend on the seed, and on nothing else")
		}
	}
}
