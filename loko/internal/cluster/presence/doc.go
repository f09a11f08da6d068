// Package presence tells the members of a tree where each of them is now, and finds
// out when two copies of one data folder run. Neither needs a root.
//
// # Notices
//
// Each run of a proxy has a random name, and signs notices with the node key. A
// notice gives the run's addresses, and has a sequence number above all that the run
// has seen of its proxy. Members pass notices on and keep them on disk. A proxy is
// wherever its latest active notice says, unless its record is later still.
//
// No clock orders them. A run that starts from an old folder may sign too low a
// number: it then hears of the higher one, and signs again.
//
// # Copies
//
// A notice also names the proxy's other runs that its signer has heard of. The runs
// of one folder never overlap, so a run that finds itself named has a twin. A restart
// or a move cannot look like that. Twins sign again every second, to show that they
// still run.
//
// A run begins as starting. It calls its proxy's earlier addresses, and some members,
// who call them too. It becomes active unless a twin outranks it, and otherwise stands
// aside until that twin has gone. Only an active run may be the root, vote, or change
// the proxy's record.
//
// Copies that share no reachable member cannot be told from a move, until they do.
package presence
