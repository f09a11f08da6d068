package zonefile

import (
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/keyspace"
)

// keptPrefix starts the line on which an export has a stored record that BIND refuses. To BIND that is a
// comment, so the export loads. Here it is a record, so that applying the export does not delete it.
const keptPrefix = "; LOKO keeps: "

// A keptRecord came from such a line.
type keptRecord struct {
	key       []byte
	data      []byte
	signature bool
	fault     Problem
}

func (r *reader) keep(at position, owner []byte, rrtype uint16, data []byte, fault error) {
	k := keptRecord{data: slices.Clone(data), signature: rrtype == dns.TypeRRSIG}
	if k.signature {
		rrtype = binary.BigEndian.Uint16(data)
	}
	k.key = rrset.AppendKey(nil, owner, rrtype)
	k.fault = Problem{r.report.files[at.file], int(at.line), fmt.Sprintf(
		"only a zone that already holds this record can keep it, so correct it or delete the line: %v", fault)}
	r.kept = append(r.kept, k)
	r.report.warn(at, "BIND would refuse this record, and a secondary may drop the zone for it: %v", fault)
}

// CheckKept refuses a file that would bring a faulty record into a tree by way of an export's comment.
func (z *Zone) CheckKept(tree keyspace.Tree) error {
	var problems []Problem
	for _, k := range z.kept {
		value, _, err := tree.Get(k.key)
		if err != nil {
			return err
		}
		set, _ := rrset.Parse(binary.BigEndian.Uint16(k.key[len(k.key)-2:]), value)
		list := set.Records
		if k.signature {
			list = set.Signatures
		}
		if !holds(list, k.data) && len(problems) < maxProblems {
			problems = append(problems, k.fault)
		}
	}
	if len(problems) > 0 {
		return &Error{problems}
	}
	return nil
}
