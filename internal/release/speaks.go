package release

// The packages that own these numbers keep them to themselves, so a test holds
// the lists to their source.

// Protocols returns the ALPN names that proxies speak to each other, sorted.
func Protocols() []string {
	return []string{
		"loko-account/1", "loko-block-census/1", "loko-block-relay/1", "loko-block-usage/1",
		"loko-blocks/1", "loko-group/1",
		"loko-history/1", "loko-inventory/1", "loko-join/1", "loko-presence/1", "loko-probe/1",
		"loko-raft/1", "loko-raft/2", "loko-root/1",
		"loko-tree/1", "loko-tree/2", "loko-tree/3", "loko-tree/4", "loko-tree/5",
	}
}

// Formats returns the latest version of each stored or signed format.
func Formats() map[string]int {
	return map[string]int{
		"backup": 2, "base": 1, "branch": 1, "credential": 1, "dnssec": 2, "edit": 1, "fork": 1, "head": 1,
		"identity": 1, "invite": 1, "peers": 1, "plan": 1, "rrset": 1, "store": 3, "working-key": 1,
	}
}
