package group

import (
	"net"
	"sync"

	"github.com/loko-dns/loko/keyspace"
)

// A FirstReleaseConn is what [Config.Dial] returns for a member that has not
// announced staged entries. Any other connection counts as that announcement.
type FirstReleaseConn struct{ net.Conn }

type release uint8

const (
	unknownRelease release = iota
	firstRelease
	stagingRelease
)

// releases holds what each member announced when it was last dialled.
type releases struct {
	mu   sync.Mutex
	last map[keyspace.ID]release
	// setbacks counts connections to the first release, which does not keep parts.
	setbacks uint64
}

func (r *releases) learn(id keyspace.ID, conn net.Conn) release {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.last == nil {
		r.last = map[keyspace.ID]release{}
	}
	r.last[id] = stagingRelease
	if _, first := conn.(FirstReleaseConn); first {
		r.last[id] = firstRelease
		r.setbacks++
	}
	return r.last[id]
}

func (r *releases) of(id keyspace.ID) release {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.last[id]
}

// epoch changes whenever a member may have lost the parts that were logged so far.
func (r *releases) epoch() uint64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.setbacks
}
