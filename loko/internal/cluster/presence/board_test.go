package presence

import (
	"context"
	"crypto/ed25519"
	"errors"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/cluster/roster"
	"github.com/loko-dns/loko/loko/internal/cluster/transport"
)

// memberID returns the ID of the member whose node key is keyFrom(seed).
func memberID(seed byte) keyspace.ID {
	return keyspace.Certify(keyFrom(seed+100), keyFrom(seed), 1).Keyspace()
}

// configOf describes member self of a tree whose members 1, 2 and so on are recorded at the addresses.
func configOf(t *testing.T, self byte, addresses ...string) Config {
	t.Helper()
	members := roster.New()
	for i, address := range addresses {
		seed := byte(i + 1)
		key := keyspace.Certify(keyFrom(seed+100), keyFrom(seed), 1)
		edits := []keyspace.Edit{keyspace.Member{Overlay: address}.Edit()}
		_, record, err := keyspace.Empty(key.Keyspace()).Sign(key, edits, keyspace.SignOptions{Time: time.Now()})
		if err != nil {
			t.Fatal(err)
		}
		members.Observe(record)
		members.SetAdmitted(record.ID(), true)
	}
	return Config{
		Data: t.TempDir(), Tree: testTree, Self: memberID(self), Key: keyFrom(self),
		Record: keyspace.Member{Overlay: addresses[self-1]},
		Roster: members, Locate: members.Find, Progress: noProgress, Log: slog.New(slog.DiscardHandler),
	}
}

func moveOf(seed byte, sequence uint64, address string) claim {
	c := claimOf(runID(sequence), sequence, active, address)
	c.Proxy = memberID(seed)
	c.Record = 1
	return c
}

func wantAt(t *testing.T, c Config, seed byte, address string) {
	t.Helper()
	if member, _ := c.Roster.Get(memberID(seed)); member.Overlay != address {
		t.Errorf("member %d is at %q, want %q", seed, member.Overlay, address)
	}
}

func TestOnlyAMembersOwnNoticeMovesIt(t *testing.T) {
	c := configOf(t, 1, "a:1", "b:1", "c:1")
	c.Roster.SetAdmitted(memberID(3), false)
	Open(c).hear([][]byte{
		moveOf(2, 1, "by-another:1").sign(testTree, keyFrom(1)).signed,
		moveOf(2, 2, "in-another-tree:1").sign(keyspace.ID{9}, keyFrom(2)).signed,
		moveOf(2, 3, "no-port").sign(testTree, keyFrom(2)).signed,
		moveOf(3, 1, "removed:1").sign(testTree, keyFrom(3)).signed,
		nil,
	})
	wantAt(t, c, 2, "b:1")
	wantAt(t, c, 3, "c:1")
}

func TestAnOldNoticeDisplacesNothingAfterARestart(t *testing.T) {
	before, after := configOf(t, 1, "a:1", "b:1"), configOf(t, 1, "a:1", "b:1")
	b := Open(before)
	b.hear([][]byte{moveOf(2, 2, "new:1").sign(testTree, keyFrom(2)).signed})
	stopped, stop := context.WithCancel(t.Context())
	stop()
	b.Save(stopped)
	after.Data = before.Data
	Open(after).hear([][]byte{moveOf(2, 1, "old:1").sign(testTree, keyFrom(2)).signed})
	wantAt(t, after, 2, "new:1")
}

func TestAnUnreadableFileCostsOnlyAWarning(t *testing.T) {
	for text, want := range map[string]string{"{": "is damaged", `{"format":2}`: "has format 2"} {
		var log strings.Builder
		c := configOf(t, 1, "a:1")
		c.Log = slog.New(slog.NewTextHandler(&log, nil))
		if err := os.WriteFile(filepath.Join(c.Data, fileName), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
		if Open(c); !strings.Contains(log.String(), want) {
			t.Errorf("the log has %q, want %q", &log, want)
		}
	}
}

func listen(t *testing.T) net.Listener {
	t.Helper()
	socket, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { socket.Close() })
	return socket
}

// start runs a proxy's search for copies. It cannot call the address barred.
func start(t *testing.T, c Config, socket net.Listener, barred string) *Gossip {
	t.Helper()
	c.Record.Overlay = socket.Addr().String()
	endpoint := transport.NewEndpoint(c.Key, nil)
	dial := func(ctx context.Context, to roster.Peer) (*transport.Conn, error) {
		if to.Overlay == barred {
			return nil, errors.New("no route")
		}
		anyone := transport.DialOptions{Verify: func(ed25519.PublicKey) error { return nil }}
		return endpoint.Dial(ctx, to.Overlay, Protocol, anyone)
	}
	g := &Gossip{
		Exchange: &Exchange{Board: Open(c), Dial: dial}, Members: c.Roster.All,
		Place: func() Place { return Place{} }, Barred: func() bool { return false }, OnConflict: func(Conflict) {},
	}
	admit := func(transport.Protocol, ed25519.PublicKey) error { return nil }
	_, err := endpoint.Serve(socket, []transport.Protocol{Protocol}, admit, func(conn *transport.Conn) {
		defer conn.Close()
		_ = g.Answer(t.Context(), conn)
	})
	if err != nil {
		t.Fatal(err)
	}
	g.Start(t.Context(), false)
	return g
}

func TestAWitnessFindsTheTwinThatACopyCannotReach(t *testing.T) {
	first, second := listen(t), listen(t)
	at := []string{first.Addr().String(), second.Addr().String()}
	original := start(t, configOf(t, 1, at...), first, at[1])
	witness := configOf(t, 2, at...)
	start(t, witness, second, "")
	twin := start(t, configOf(t, 1, at...), listen(t), at[0])
	if !original.Board.Active(t.Context()) || twin.Board.Active(t.Context()) {
		t.Error("the copy acts for the proxy")
	}
	wantAt(t, witness, 1, at[0])
}

func TestAStrangerIsBelievedOnlyForWhatIsSigned(t *testing.T) {
	first, second := listen(t), listen(t)
	at := []string{first.Addr().String(), second.Addr().String()}
	start(t, configOf(t, 2, at...), second, at[0])
	caller := start(t, configOf(t, 1, at[0]), first, "")
	if _, err := caller.call(t.Context(), anyoneAt(at[1], "stranger"), false); err != nil {
		t.Fatal(err)
	}
	if source := caller.Board.run.draft.Source; source != "" {
		t.Errorf("the proxy would sign that it calls from %s, on a stranger's word", source)
	}
}
