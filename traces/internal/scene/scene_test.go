package scene

import (
	"errors"
	"math"
	"slices"
	"testing"
	"time"

	"github.com/loko-dns/loko/traces/internal/event"
)

func stream(events []event.Event) event.Stream {
	return func(yield func(event.Event, error) bool) {
		for _, e := range events {
			if !yield(e, nil) {
				return
			}
		}
	}
}

func build(t *testing.T, o Options, k Knobs, events ...event.Event) (*Scene, []Operation) {
	t.Helper()
	o.Topology, _ = Spread(12, World())
	s, err := Build(t.Context(), stream(events), o)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { s.Close() })
	var ops []Operation
	for op, err := range s.Operations(k) {
		if err != nil {
			t.Fatal(err)
		}
		ops = append(ops, op)
	}
	return s, ops
}

func TestNamesFindTheirKeyspaces(t *testing.T) {
	given := []Zone{{Origin: "Example.COM"}, {Origin: "sub.example.com."}}
	for _, c := range []struct {
		zones      []Zone
		name, want string
	}{
		{nil, "WWW.Example.com.", "example.com."},
		{nil, "a.b.example.co.uk.", "example.co.uk."},
		{nil, "printer.", "printer."},
		{nil, ".", "."},
		{nil, "", ""},
		{nil, `x.a\.b.com.`, `a\.b.com.`},
		{given, "a.SUB.example.com.", "sub.example.com."},
		{given, `a\.sub.example.com.`, "example.com."},
		{given, "notexample.com.", "none"},
		{[]Zone{{Origin: "."}}, "example.org.", "."},
	} {
		s, ops := build(t, Options{Zones: c.zones}, Knobs{}, event.Event{Name: c.name})
		got := "none"
		if k := ops[0].Keyspace; k != NoKeyspace {
			got = s.Keyspaces[k].Name
		}
		if got != c.want {
			t.Errorf("%q is in %q, want %q", c.name, got, c.want)
		}
	}
}

func TestEventsSurviveTheSpool(t *testing.T) {
	events := []event.Event{
		{Name: "a.example.", Type: 28, Class: 1, EDNS: true},
		{At: time.Hour, Name: "A.example.", DNSSEC: true},
		{At: time.Hour, Kind: event.Write, Name: "f", Offset: 1 << 33, Size: 512},
	}
	s, ops := build(t, Options{}, Knobs{}, events...)
	for i, op := range ops {
		if op.Event != events[i] || op.Update != (i == 2) {
			t.Errorf("got %+v, want %+v", op, events[i])
		}
	}
	if zone, file := s.Keyspaces[0].Size, s.Keyspaces[1].Size; zone != HeadSize+EntrySize || file != HeadSize+1<<33+512 {
		t.Errorf("the zone has %d bytes and the file %d", zone, file)
	}
}

func TestUpdatesComeFromTheDominantProxy(t *testing.T) {
	rare := event.Event{Client: "rare", Region: "frankfurt", Name: "a.example."}
	busy := event.Event{Client: "busy", Region: "Tokyo", Name: "a.example."}
	s, ops := build(t, Options{}, Knobs{UpdateShare: 1}, rare, busy, busy)
	if got := s.Topology.Proxies[s.Keyspaces[0].Dominant].Name; got != "tokyo-1" {
		t.Errorf("the dominant proxy is %s", got)
	}
	if ops[0].Update || !ops[1].Update || !ops[2].Update {
		t.Errorf("got %+v", ops)
	}
}

func TestSamplingAndAcceleration(t *testing.T) {
	events := slices.Repeat([]event.Event{{At: time.Minute, Name: "a.example."}}, 10_000)
	s, ops := build(t, Options{Sample: 0.1, Accelerate: 60}, Knobs{}, events...)
	if len(ops) < 900 || len(ops) > 1100 || s.Duration != time.Second {
		t.Errorf("got %d operations over %v", len(ops), s.Duration)
	}
}

func TestRefusals(t *testing.T) {
	tree, _ := Spread(1, World())
	for _, o := range []Options{{}, {Topology: tree, Sample: 2}, {Topology: tree, Sample: math.NaN()}, {Topology: tree, Accelerate: -1}} {
		if _, err := Build(t.Context(), stream(nil), o); err == nil {
			t.Errorf("%+v was accepted", o)
		}
	}
	broken := errors.New("broken log")
	if _, err := Build(t.Context(), func(yield func(event.Event, error) bool) { yield(event.Event{}, broken) }, Options{Topology: tree}); !errors.Is(err, broken) {
		t.Errorf("got %v", err)
	}
	for _, spoil := range []func(*Knobs){
		func(k *Knobs) { k.UpdateShare = math.NaN() }, func(k *Knobs) { k.Threshold = 0.3 }, func(k *Knobs) { k.CutOff = 0 },
	} {
		k := DefaultKnobs()
		if spoil(&k); k.Check() == nil {
			t.Errorf("%+v was accepted", k)
		}
	}
}
