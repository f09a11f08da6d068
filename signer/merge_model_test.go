package signer_test

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/loko-dns/loko/internal/testing/proxytest"
	"github.com/loko-dns/loko/signer"
)

// The model knows nothing of shards, digests or edits: a zone, a file and a base are sets of records.

type modelRecord struct{ host, address int }

type recordSet map[modelRecord]bool

func (s recordSet) minus(other recordSet) recordSet {
	rest := maps.Clone(s)
	maps.DeleteFunc(rest, func(r modelRecord, _ bool) bool { return other[r] })
	return rest
}

func (s recordSet) plus(other recordSet) recordSet {
	all := maps.Clone(s)
	maps.Copy(all, other)
	return all
}

func (s recordSet) at(host int) recordSet {
	found := maps.Clone(s)
	maps.DeleteFunc(found, func(r modelRecord, _ bool) bool { return r.host != host })
	return found
}

func (s recordSet) toggled(r modelRecord) recordSet {
	if s[r] {
		return s.minus(recordSet{r: true})
	}
	return s.plus(recordSet{r: true})
}

const modelHosts, modelAddresses = 2, 4

func randomRecord(random *rand.Rand) modelRecord {
	return modelRecord{random.IntN(modelHosts), random.IntN(modelAddresses)}
}

// modelMerge returns the zone after a merge, and whether there was a conflict.
func modelMerge(base, file, zone recordSet, prefer signer.Preference) (merged recordSet, conflict bool) {
	merged = zone.minus(base.minus(file)).plus(file.minus(base))
	for host := range modelHosts {
		b, f, z := base.at(host), file.at(host), zone.at(host)
		bothRemoved := len(b.minus(f).minus(z)) > 0
		ours, theirs := f.minus(b), z.minus(b)
		oneDeleted := (len(ours) == 0) != (len(theirs) == 0)
		differently := len(ours.minus(theirs)) > 0 && len(theirs.minus(ours)) > 0
		if !bothRemoved || !oneDeleted && !differently {
			continue
		}
		conflict = true
		merged = merged.minus(merged.at(host)).plus(map[bool]recordSet{true: f, false: z}[prefer == signer.PreferFile])
	}
	if conflict && prefer == signer.PreferNeither {
		return zone, true
	}
	return merged, conflict
}

// A modelZone is a real zone whose records are those of the model.
type modelZone struct {
	t      *testing.T
	proxy  *proxytest.Proxy
	origin string
}

func (z modelZone) merge(source string, file recordSet, prefer signer.Preference) error {
	var lines []string
	for r := range file {
		lines = append(lines, fmt.Sprintf("h%d A 192.0.2.%d", r.host, r.address))
	}
	f := proxytest.ZoneFile(z.t, z.origin, zoneText(1, lines...)).WithSource(source).WithMerge(prefer)
	_, err := z.proxy.Signer.Apply(z.t.Context(), signer.ApplyOptions{}, f)
	return err
}

func (z modelZone) write(r modelRecord, present bool) {
	change := z.proxy.Signer.Delete
	if present {
		change = z.proxy.Signer.Add
	}
	written := record(fmt.Sprintf("h%d.%s A 192.0.2.%d", r.host, z.origin, r.address))
	written.TTL = new(uint32(60))
	_, err := change(z.t.Context(), written)
	want(z.t, err, nil)
}

func (z modelZone) records() recordSet {
	var text strings.Builder
	want(z.t, z.proxy.Client.Export(z.t.Context(), &text, z.origin, strict), nil)
	found := recordSet{}
	for line := range strings.Lines(text.String()) {
		var r modelRecord
		if _, err := fmt.Sscanf(line, "h%d."+z.origin+" 60 IN A 192.0.2.%d", &r.host, &r.address); err == nil {
			found[r] = true
		}
	}
	return found
}

func TestMergeAgreesWithAModel(t *testing.T) {
	t.Parallel()
	tree := proxytest.New(t)
	preferences := []signer.Preference{signer.PreferNeither, signer.PreferFile, signer.PreferZone}
	conflicts, removals := 0, 0
	for seed := range uint64(4) {
		random := rand.New(rand.NewPCG(seed, 0))
		z := modelZone{t, tree.Root, fmt.Sprintf("z%d.example.", seed)}
		want(t, z.merge("first", recordSet{}, signer.PreferNeither), nil)
		zone, bases := recordSet{}, []recordSet{{}, {}}
		for step := range 50 {
			if random.IntN(4) == 0 {
				r := randomRecord(random)
				zone = zone.toggled(r)
				z.write(r, zone[r])
				continue
			}
			source, prefer := random.IntN(len(bases)), preferences[random.IntN(len(preferences))]
			base := bases[source]
			file := base.toggled(randomRecord(random)).toggled(randomRecord(random)).toggled(randomRecord(random))
			expected, conflict := modelMerge(base, file, zone, prefer)
			err := z.merge(fmt.Sprint(source), file, prefer)
			got := z.records()
			refused := conflict && prefer == signer.PreferNeither
			if !maps.Equal(got, expected) || refused && !errors.Is(err, signer.ErrMergeConflict) || !refused && err != nil {
				t.Fatalf("seed %d, step %d: base %v, file %v, zone %v, prefer %q:\ngot %v, %v\nwant %v, conflict %t",
					seed, step, base, file, zone, prefer, got, err, expected, conflict)
			}
			gone, overruled := zone.minus(got), conflict && prefer == signer.PreferFile
			if stray := gone.minus(base.minus(file)); len(stray) > 0 && !overruled {
				t.Fatalf("seed %d, step %d: %v went, which the source did not remove", seed, step, stray)
			}
			if removals += len(gone); conflict {
				conflicts++
			}
			if zone = got; !refused {
				bases[source] = file
			}
		}
	}
	if conflicts < 10 || removals < 10 {
		t.Fatalf("only %d conflicts and %d removals were tried", conflicts, removals)
	}
}

func TestEditsOfDifferentRecordsCommute(t *testing.T) {
	t.Parallel()
	tree := proxytest.New(t)
	for seed := range uint64(4) {
		random := rand.New(rand.NewPCG(seed, 1))
		// Two files and a direct writer each change their own share of the records.
		start, shares := recordSet{}, []recordSet{{}, {}, {}}
		for n := range modelHosts * modelAddresses {
			r := modelRecord{n % modelHosts, n / modelHosts}
			shares[random.IntN(len(shares))][r] = true
			if random.IntN(2) == 0 {
				start[r] = true
			}
		}
		changed := func(share recordSet) recordSet { return start.minus(share).plus(share.minus(start)) }
		order := random.Perm(len(shares))
		for run := range 2 {
			z := modelZone{t, tree.Root, fmt.Sprintf("z%d-%d.example.", seed, run)}
			want(t, errors.Join(z.merge("0", start, ""), z.merge("1", start, "")), nil)
			for _, writer := range order {
				if writer < 2 {
					want(t, z.merge(fmt.Sprint(writer), changed(shares[writer]), ""), nil)
					continue
				}
				for r := range shares[writer] {
					z.write(r, !start[r])
				}
			}
			if got, all := z.records(), changed(shares[0].plus(shares[1]).plus(shares[2])); !maps.Equal(got, all) {
				t.Fatalf("seed %d, order %v: got %v, want %v", seed, order, got, all)
			}
			slices.Reverse(order)
		}
	}
}
