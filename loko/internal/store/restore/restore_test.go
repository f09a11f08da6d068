package restore

import (
	"os"
	"strings"
	"testing"
	"time"

	"github.com/loko-dns/loko/internal/format/backup"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster/identity"
)

func TestAFolderOfAnotherTreeOrOfNoneIsLeftAlone(t *testing.T) {
	contents := backup.Contents{Directory: keyspace.Directory{State: keyspace.Empty(keyspace.ID{1})}}
	for tree, want := range map[keyspace.ID]string{{}: "not the data folder of a member", {2}: "belongs to tree"} {
		data := t.TempDir()
		file, err := identity.Open(data)
		if err == nil {
			err = file.Update(func(i *identity.Identity) { i.Tree = tree })
		}
		if err != nil {
			t.Fatal(err)
		}
		if _, err := Run(contents, nil, data, time.Second, nil); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
		if files, _ := os.ReadDir(data); len(files) != 1 {
			t.Errorf("the folder now holds %v", files)
		}
	}
}
