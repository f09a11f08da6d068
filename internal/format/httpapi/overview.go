package httpapi

import "github.com/loko-dns/loko/keyspace"

// OverviewPath answers with what the members of a tree say of themselves, for the status page.
const OverviewPath = "/v1/overview"

// Copies is the part of an overview of one keyspace that says which members hold which version.
// Nothing in it is signed.
type Copies struct {
	Proxies   []Peer `json:"proxies"`
	Keyspaces []struct {
		// Copies has only the members that answer.
		Copies []struct {
			Proxy   keyspace.ID `json:"proxy"`
			Version uint64      `json:"version"` // 0 if it holds none
		} `json:"copies"`
	} `json:"keyspaces"`
}

// Versions returns what each member that answers holds.
func (c Copies) Versions() map[keyspace.ID]uint64 {
	versions := map[keyspace.ID]uint64{}
	for _, k := range c.Keyspaces {
		for _, held := range k.Copies {
			versions[held.Proxy] = held.Version
		}
	}
	return versions
}
