package roster

import "github.com/loko-dns/loko/keyspace"

// Addresses are where a proxy has said that it is, apart from its record, which
// cannot change while the tree has no root.
type Addresses struct {
	Overlay string   `json:"overlay"`
	API     string   `json:"api,omitempty"`
	DNS     []string `json:"dns,omitempty"`
	// Record is the version of the proxy's record that they replace. A later one
	// replaces them, as when an earlier release has taken over the data folder.
	Record uint64 `json:"record"`
}

// Relocate notes where a proxy is. The caller has checked that the proxy said so.
func (r *Roster) Relocate(id keyspace.ID, a Addresses) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.relocated[id] = a
	r.signalChange()
}

// Relocated returns a peer with its latest addresses.
func (r *Roster) Relocated(p Peer) Peer {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.withAddresses(p)
}

// withAddresses is for a caller that holds the lock.
func (r *Roster) withAddresses(p Peer) Peer {
	if a, ok := r.relocated[p.ID]; ok && a.Record >= r.versions[p.ID] {
		p.Overlay, p.API, p.DNS = a.Overlay, a.API, a.DNS
	}
	return p
}

// Recorded returns a proxy's record as it stands, whatever the proxy has said since.
func (r *Roster) Recorded(id keyspace.ID) keyspace.Member {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.described[id].Member
}

// RecordVersion returns the version of a proxy's record, or zero if none is held.
func (r *Roster) RecordVersion(id keyspace.ID) uint64 {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.versions[id]
}
