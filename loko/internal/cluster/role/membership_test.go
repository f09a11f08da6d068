package role

import (
	"reflect"
	"testing"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster/identity"
	"github.com/loko-dns/loko/loko/internal/replica"
)

func TestOnlyALoneRootLeadsWithoutAGroup(t *testing.T) {
	folder, err := replica.OpenFolder(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	defer folder.Close()
	r, _, err := replica.Open(folder, replica.Config{})
	if err != nil {
		t.Fatal(err)
	}
	m := &Membership{Self: keyspace.ID{1}, Directory: r.Directory, Damage: r.Damage, Identity: folder.Identity}
	if report := m.Report(); report.Leads || report.Voters != nil {
		t.Errorf("an edge reports %+v", report)
	}
	if err := folder.Identity.Update(func(i *identity.Identity) { i.Root = true }); err != nil {
		t.Fatal(err)
	}
	want := Report{Leads: true, Settled: true, Voters: []keyspace.ID{m.Self}}
	if report, err := m.Ask(t.Context(), m.Self); err != nil || !reflect.DeepEqual(report, want) {
		t.Errorf("a lone root reports %+v, %v", report, err)
	}
}
