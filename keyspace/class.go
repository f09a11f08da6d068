package keyspace

// The first byte of a key says what kind of entry it is. DNS data has 'd', 'n'
// and 'h', and a signer keeps its own notes under 's'.
const (
	classAdmission = "a"
	classPlain     = "k"
	classMember    = "m"
	classPolicy    = "p"
	classRoot      = "r"
	classZone      = "z"
)
