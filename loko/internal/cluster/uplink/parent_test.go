package uplink

import (
	"testing"

	"github.com/loko-dns/loko/internal/plan/shape"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster"
	"github.com/loko-dns/loko/loko/internal/cluster/identity"
	"github.com/loko-dns/loko/loko/internal/cluster/roster"
	"github.com/loko-dns/loko/loko/internal/replica"
)

func TestANewcomerKnowsOnlyItsSavedParent(t *testing.T) {
	folder, err := replica.OpenFolder(t.TempDir())
	if err != nil {
		t.Fatal(err)
	}
	defer folder.Close()
	parent := &roster.Peer{ID: keyspace.ID{2}, Member: keyspace.Member{Name: "inviter"}}
	if err := folder.Identity.Update(func(i *identity.Identity) { i.Parent = parent }); err != nil {
		t.Fatal(err)
	}
	r, _, err := replica.Open(folder, replica.Config{})
	if err != nil {
		t.Fatal(err)
	}
	u := uplink{Links: &Links{
		Directory: r.Directory, Roster: r.Roster, Identity: folder.Identity,
		Peers: &cluster.Peers{Directory: r.Directory, Roster: r.Roster, Identity: folder.Identity},
	}}
	if c := u.shapeConfig(); !c.Joining || c.Parent != shape.ID(parent.ID) || len(c.Members()) != 0 {
		t.Errorf("it starts with %+v", c)
	}
	if name := u.nameOf(parent.ID); name != "inviter" {
		t.Errorf("its parent is called %q", name)
	}
}
