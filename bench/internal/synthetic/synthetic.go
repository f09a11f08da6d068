// Package synthetic makes the benchmarks' zones, and questions with known answers.
package synthetic

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
)

// MaxHosts is the most hosts that a zone can give addresses of their own.
const MaxHosts = 1 << 24

// A Zone has an SOA, two name servers, and one address for each host.
type Zone struct {
	Origin string // absolute
	Hosts  int
	Signed bool // whoever serves it signs it, so its questions ask for signatures
}

// A Question asks for the A record of Name.
type Question struct {
	Name string
	// Want is the right answer, or the zero Addr if the name does not exist.
	Want netip.Addr
	// Signed sets DO, and expects signatures.
	Signed bool
}

// Text returns the zone file.
func (z Zone) Text() []byte {
	text := fmt.Appendf(nil, `$ORIGIN %s
$TTL 300
@ SOA ns1 hostmaster 1 7200 900 1209600 300
@ NS ns1
@ NS ns2
ns1 A 192.0.2.1
ns2 A 192.0.2.2
`, z.Origin)
	for i := range z.Hosts {
		host := z.Host(i)
		text = fmt.Appendf(text, "%s A %s\n", host.Name, host.Want)
	}
	return text
}

// Host returns the question for host i. Hosts have the even numbers, so that
// missing names lie among them.
func (z Zone) Host(i int) Question {
	return Question{Name: z.name(2 * i), Want: address(i), Signed: z.Signed}
}

// Added returns the question for the name that update i adds. Such names are
// scattered among the hosts, and change the answer to no other question.
func (z Zone) Added(i int) Question {
	const stride = 7919 // a prime
	name := fmt.Sprintf("h%08d-%d.%s", 2*(i*stride%z.Hosts), i, z.Origin)
	return Question{Name: name, Want: address(i), Signed: z.Signed}
}

// Zones returns count zones whose origins are of one length.
func Zones(count, hostsEach int) []Zone {
	zones := make([]Zone, count)
	for i := range zones {
		zones[i] = Zone{Origin: fmt.Sprintf("z%05d.example.", i), Hosts: hostsEach}
	}
	return zones
}

// Questions returns n uniformly random questions, the same ones every time.
func Questions(n, missingPercent int, zones ...Zone) []Question {
	random := rand.New(rand.NewPCG(1, 2))
	questions := make([]Question, n)
	for i := range questions {
		z := zones[random.IntN(len(zones))]
		if host := random.IntN(z.Hosts); random.IntN(100) < missingPercent {
			questions[i] = Question{Name: z.name(2*host + 1), Signed: z.Signed}
		} else {
			questions[i] = z.Host(host)
		}
	}
	return questions
}

func (z Zone) name(number int) string { return fmt.Sprintf("h%08d.%s", number, z.Origin) }

func address(i int) netip.Addr {
	return netip.AddrFrom4([4]byte{10, byte(i >> 16), byte(i >> 8), byte(i)})
}
