package group

import (
	"errors"
	"io"
	"net"
	"os"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hashicorp/raft"

	"github.com/loko-dns/loko/keyspace"
)

// A brittleConn breaks once it has carried so many bytes.
type brittleConn struct {
	net.Conn
	left int
}

func (c *brittleConn) Write(p []byte) (int, error) {
	if c.left -= len(p); c.left < 0 {
		c.Close()
	}
	return c.Conn.Write(p)
}

func TestABrokenCatchUpKeepsWhatItHasGained(t *testing.T) {
	t.Parallel()
	c := newPatientCluster(t, 2*time.Second)
	absent := c.followers()[0]
	c.stop(absent)
	for range 20 {
		c.put("key", make([]byte, 4<<10))
	}
	c.wrapCallsTo(absent, func(conn net.Conn) net.Conn { return &brittleConn{conn, 40 << 10} })
	c.start(absent)
	c.awaitState(absent)
}

func TestOnlyTheLastPieceEndsTheLog(t *testing.T) {
	t.Parallel()
	r := earlierRequest(t)
	r.LeaderCommitIndex = r.Entries[len(r.Entries)-1].Index
	s := newSender(nil, &releases{})
	for i, entry := range r.Entries {
		piece, _, err := s.cut(serverID(keyspace.ID{1}), r, i, 1)
		must(t, err)
		must(t, verifyRequest(piece))
		if len(piece.Entries) != 1 || piece.LeaderCommitIndex != entry.Index {
			t.Errorf("piece %d has %d entries, and commits up to %d", i, len(piece.Entries), piece.LeaderCommitIndex)
		}
		if ends := endsLog(piece); ends != (i == len(r.Entries)-1) {
			t.Errorf("piece %d ends the log: %v", i, ends)
		}
	}
	for len(r.Entries) < fullBatch {
		r.Entries = append(r.Entries, &raft.Log{Term: r.Term})
	}
	if piece, _, _ := s.cut(serverID(keyspace.ID{1}), r, fullBatch-1, 1); endsLog(piece) {
		t.Error("the last piece of a full request ends the log")
	}
}

func TestACallLastsWhileItMoves(t *testing.T) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		const size = 20 << 20
		near, far := net.Pipe()
		defer near.Close()
		var stalled bool
		call := &callConn{Conn: near, stall: rpcTimeout, stalled: func() { stalled = true }}
		must(t, call.SetDeadline(time.Now().Add(rpcTimeout))) // as Raft does
		go func() {
			for range size / progressStep {
				time.Sleep(time.Second)
				_, _ = io.CopyN(io.Discard, far, progressStep)
			}
		}()
		_, err := call.Write(make([]byte, size))
		must(t, err)
		if _, err := call.Read(make([]byte, 1)); !errors.Is(err, os.ErrDeadlineExceeded) || !stalled {
			t.Errorf("a call without a reply got %v", err)
		}
	})
}

func TestPartsAreSizedByTheLink(t *testing.T) {
	t.Parallel()
	p := pacer{limit: maxPart}
	now := time.Now()
	for _, link := range []struct {
		latency        time.Duration
		bytesPerSecond int
	}{
		{time.Millisecond, 37_000}, {time.Millisecond, 1e9}, {300 * time.Millisecond, 1e6}, {time.Millisecond, 75_000},
	} {
		var size int
		var delay time.Duration
		for range 30 {
			size = p.next(now)
			delay = time.Duration(size) * time.Second / time.Duration(link.bytesPerSecond)
			began := now
			now = now.Add(link.latency + delay)
			p.record(size, began, now)
		}
		if delay > 250*time.Millisecond || delay < partTime/2 && size < maxPart {
			t.Errorf("on %+v, a part of %d bytes takes %v", link, size, delay)
		}
	}
	if size := p.next(now.Add(2 * paceMemory)); size != minPart {
		t.Errorf("after a pause, a part has %d bytes", size)
	}
}

func TestARefusedPieceEndsThePipeline(t *testing.T) {
	t.Parallel()
	var ends [2]*raft.NetworkTransport
	for i := range ends {
		end, err := raft.NewTCPTransport("127.0.0.1:0", nil, 1, time.Minute, io.Discard)
		must(t, err)
		defer end.Close()
		ends[i] = end
	}
	go func() {
		for {
			select {
			case rpc := <-ends[1].Consumer():
				rpc.Respond(&raft.AppendEntriesResponse{}, nil)
			case <-t.Context().Done():
				return
			}
		}
	}()
	p, err := newSender(ends[0], &releases{}).AppendEntriesPipeline("member", ends[1].LocalAddr())
	must(t, err)
	defer p.Close()
	go func() { <-p.Consumer() }() // Raft takes no more
	r := &raft.AppendEntriesRequest{}
	for range 8 {
		r.Entries = append(r.Entries, &raft.Log{Data: make([]byte, pipelinedPiece)})
	}
	if _, err := p.AppendEntries(r, new(raft.AppendEntriesResponse)); err == nil {
		t.Error("all the pieces were sent")
	}
}
