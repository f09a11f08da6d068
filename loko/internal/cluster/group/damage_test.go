package group

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"runtime"
	"testing"
	"time"

	"github.com/hashicorp/raft"

	"github.com/loko-dns/loko/keyspace"
)

func (c *cluster) dir(id keyspace.ID) string { return filepath.Join(c.configs[id].Data, folderName) }

// rot changes the files that match a pattern in place, as a disk would.
func rot(t *testing.T, pattern, old, changed string) {
	t.Helper()
	paths, _ := filepath.Glob(pattern)
	if len(paths) != 1 {
		t.Fatalf("%s matches %q", pattern, paths)
	}
	content, err := os.ReadFile(paths[0])
	must(t, err)
	if !bytes.Contains(content, []byte(old)) {
		t.Fatalf("%s does not hold %q", paths[0], old)
	}
	f, err := os.OpenFile(paths[0], os.O_WRONLY, 0)
	must(t, err)
	_, err = f.Write(bytes.ReplaceAll(content, []byte(old), []byte(changed)))
	must(t, errors.Join(err, f.Close()))
}

func (c *cluster) reset(id keyspace.ID) {
	_, err := Reset(c.configs[id].Data)
	must(c.t, err)
}

func (c *cluster) awaitCaughtUp(id keyspace.ID) {
	c.t.Helper()
	c.awaitState(id)
	eventually(c.t, func() error {
		if c.member(id).CatchingUp() {
			return errors.New("it is still catching up")
		}
		return nil
	})
}

func (c *cluster) awaitDamage(id keyspace.ID) {
	c.t.Helper()
	eventually(c.t, func() error {
		if !errors.Is(c.member(id).Damage(), ErrDamaged) {
			return errors.New("no damage has been found")
		}
		return nil
	})
}

func TestDamageIsFoundAtTheStartAndRepaired(t *testing.T) {
	t.Parallel()
	log := func(dir string) string { return filepath.Join(dir, logName) }
	meta := func(dir string) string { return filepath.Join(dir, snapshotsName, "*", "meta.json") }
	for name, damage := range map[string]func(t *testing.T, dir string){
		"rotten entry": func(t *testing.T, dir string) { rot(t, log(dir), "the-value", "thE-value") },
		"lost table":   func(t *testing.T, dir string) { rot(t, log(dir), "logs", "logt") },
		"short log":    func(t *testing.T, dir string) { must(t, os.Truncate(log(dir), int64(2*os.Getpagesize()))) },
		"empty log":    func(t *testing.T, dir string) { must(t, os.Truncate(log(dir), 0)) },
		"missing log":  func(t *testing.T, dir string) { must(t, os.Remove(log(dir))) },
		"rotten snapshot": func(t *testing.T, dir string) {
			rot(t, filepath.Join(dir, snapshotsName, "*", "state.bin"), "founded", "foundeD")
		},
		"snapshot's index":    func(t *testing.T, dir string) { rot(t, meta(dir), `"Index":1`, `"Index":3`) },
		"snapshot's voters":   func(t *testing.T, dir string) { rot(t, meta(dir), `"Suffrage":0`, `"Suffrage":1`) },
		"unreadable snapshot": func(t *testing.T, dir string) { rot(t, meta(dir), `{`, `z`) },
		"missing snapshot": func(t *testing.T, dir string) {
			must(t, os.RemoveAll(filepath.Join(dir, snapshotsName)))
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := newCluster(t)
			c.put("key", []byte("the-value"))
			id := c.followers()[0]
			c.awaitState(id)
			c.stop(id)
			damage(t, c.dir(id))
			before, _ := os.ReadFile(log(c.dir(id)))
			for range 2 {
				if _, err := Open(c.configs[id]); !errors.Is(err, ErrDamaged) {
					t.Fatalf("got %v", err)
				}
			}
			if after, _ := os.ReadFile(log(c.dir(id))); !bytes.Equal(after, before) {
				t.Error("the log was changed")
			}
			c.reset(id)
			c.start(id)
			c.awaitCaughtUp(id)
		})
	}
}

func TestDamageFoundWhileRunningSilencesTheMember(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("a mapped file cannot be truncated")
	}
	t.Parallel()
	for _, pages := range []int{0, 2} {
		t.Run(fmt.Sprint("cut to ", pages, " pages"), func(t *testing.T) {
			t.Parallel()
			c := newCluster(t)
			id := c.followers()[0]
			must(t, os.Truncate(filepath.Join(c.dir(id), logName), int64(pages*os.Getpagesize())))
			c.put("key", nil)
			c.awaitDamage(id)
			c.stop(id)
			c.reset(id)
			c.start(id)
			c.awaitCaughtUp(id)
		})
	}
}

func TestALeaderDoesNotSendWhatHasRotted(t *testing.T) {
	t.Parallel()
	for name, files := range map[string]string{"the-value": logName, "founded": snapshotsName + "/*/state.bin"} {
		t.Run(files, func(t *testing.T) {
			t.Parallel()
			c := newPatientCluster(t, time.Second) // the leader must stay the same
			leader, absent := c.lead().group.self, c.followers()[0]
			c.stop(absent)
			c.put("key", []byte("the-value"))
			c.awaitState(c.followers()[1])
			rot(t, filepath.Join(c.dir(leader), files), name, "#"+name[1:])
			c.reset(absent)
			c.start(absent)
			c.awaitDamage(leader)
			if err := c.leadership.Confirm(); !errors.Is(err, ErrDeposed) {
				t.Errorf("a damaged leader got %v", err)
			}
			logged, err := os.ReadFile(filepath.Join(c.dir(absent), logName))
			must(t, err)
			if bytes.Contains(logged, []byte("#he-value")) || c.member(absent).Damage() != nil {
				t.Error("the damage has spread")
			}
		})
	}
}

func TestAResetMemberElectsNobodyWhoLacksACommit(t *testing.T) {
	t.Parallel()
	c := newCluster(t)
	leader, reset, behind := c.lead().group.self, c.followers()[0], c.followers()[1]
	c.stop(behind)
	c.put("only two have this", nil)
	c.stop(reset)
	c.stop(leader)
	c.reset(reset)
	c.start(reset)
	c.start(behind)

	asker := c.member(behind).gate
	term := c.member(behind).raft.CurrentTerm() + 1
	from := raft.RPCHeader{
		ProtocolVersion: raft.ProtocolVersionMax, ID: []byte(serverID(behind)), Addr: []byte(serverAddress(behind)),
	}
	id, address := serverID(reset), serverAddress(reset)
	preVote := &raft.RequestPreVoteRequest{RPCHeader: from, Term: term}
	vote := &raft.RequestVoteRequest{RPCHeader: from, Term: term}
	for _, err := range []error{
		asker.RequestPreVote(id, address, preVote, &raft.RequestPreVoteResponse{}),
		asker.RequestVote(id, address, vote, &raft.RequestVoteResponse{}),
		asker.TimeoutNow(id, address, &raft.TimeoutNowRequest{RPCHeader: from}, &raft.TimeoutNowResponse{}),
	} {
		if err == nil || err.Error() != errCatchingUp.Error() {
			t.Errorf("got %v from a member that has lost its log", err)
		}
	}
	c.start(leader)
	if got := c.lead().States[c.state.ID()]; got.History() != c.state.History() {
		t.Errorf("version %d of %d was inherited", got.Version(), c.state.Version())
	}
	c.awaitCaughtUp(reset)
}

// The first snapshot names the founder as the only voter, and it is the first
// thing that a founder fetches after a reset.
func TestAFounderThatIsCatchingUpDoesNotElectItself(t *testing.T) {
	t.Parallel()
	config := Config{
		Data: t.TempDir(), Self: keyspace.ID{1}, Patience: 5 * time.Millisecond,
		Held: keyspace.Empty, Logger: slog.New(slog.DiscardHandler),
	}
	must(t, Found(config, Inheritance{}))
	must(t, markCatchingUp(filepath.Join(config.Data, folderName)))
	g, err := Open(config)
	must(t, err)
	defer g.Close()
	select {
	case <-g.Elections():
		t.Error("it has elected itself")
	case <-time.After(40 * config.Patience):
	}
	if g.Progress() != 0 {
		t.Error("it tells the leader that it is current")
	}
}

func TestAVoterWhoseFolderWasDeletedCatchesUpFirst(t *testing.T) {
	t.Parallel()
	c := newCluster(t)
	for _, id := range c.ids {
		c.stop(id)
	}
	must(t, Erase(c.configs[c.ids[1]].Data))
	c.start(c.ids[1])
	if !c.member(c.ids[1]).CatchingUp() {
		t.Error("it would vote with an empty log")
	}
	c.start(c.ids[0])
	c.start(c.ids[2])
	c.awaitCaughtUp(c.ids[1])
}
