package base

import (
	"bytes"
	"encoding/binary"
	"hash/crc32"
	"slices"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/keyspace"
)

// Shards is how many parts a base has. Only those that hold something are stored.
const Shards = 256

// A Shard is the number of one part.
type Shard uint8

// ShardOf returns the shard that holds an RRset.
func ShardOf(key []byte) Shard { return Shard(crc32.ChecksumIEEE(key)) }

// A Set is what a base remembers of an RRset. One with no records stands for none.
type Set struct {
	Key     []byte
	TTL     uint32
	Records []Digest // in order
	// OnlySeen says that whoever merged it had no right to change it. It justifies no removal.
	OnlySeen bool
}

// SetOf returns what is to be remembered of a stored RRset, which may be empty.
func SetOf(key, value []byte) Set { return setOf(key, value, nil) }

func setOf(key, value []byte, scratch []Digest) Set {
	rrtype := binary.BigEndian.Uint16(key[len(key)-2:])
	parsed, ok := rrset.Parse(rrtype, value)
	if !ok {
		return Set{Key: key}
	}
	s := Set{Key: key, TTL: parsed.TTL, Records: scratch[:0]}
	for rdata := range parsed.Records.All() {
		s.Records = append(s.Records, RecordDigest(rrtype, rdata))
	}
	slices.SortFunc(s.Records, Digest.compare)
	return s
}

// RecordDigest returns the digest of a record's valid data. It is blind to an SOA's serial.
func RecordDigest(rrtype uint16, rdata []byte) Digest {
	rdata = rrset.Canonical(rrtype, rdata)
	if rrtype == dns.TypeSOA {
		const numbers = 5 * 4 // the serial comes first
		rdata = bytes.Clone(rdata)
		binary.BigEndian.PutUint32(rdata[len(rdata)-numbers:], 0)
	}
	return DigestOf(rdata)
}

// Has reports whether the set has a record.
func (s Set) Has(record Digest) bool {
	_, found := slices.BinarySearchFunc(s.Records, record, Digest.compare)
	return found
}

// HasRecord is [Set.Has] for a decoded record.
func (s Set) HasRecord(rr dns.RR) bool {
	_, rdata, err := rrset.Pack(rr)
	return err == nil && s.Has(RecordDigest(rr.Header().Rrtype, rdata))
}

// Same reports whether two sets have the same records and TTL.
func (s Set) Same(other Set) bool {
	return s.TTL == other.TTL && slices.Equal(s.Records, other.Records)
}

func (s Set) appendValue(b []byte) []byte {
	b = binary.AppendUvarint(b, uint64(s.TTL))
	for _, record := range s.Records {
		b = append(b, record[:]...)
	}
	return b
}

func parseValue(key, value []byte) (Set, error) {
	const digestSize = len(Digest{})
	ttl, n := binary.Uvarint(value)
	if n <= 0 || ttl>>32 != 0 || (len(value)-n)%digestSize != 0 {
		return Set{}, errMalformed
	}
	s := Set{Key: key, TTL: uint32(ttl)}
	for record := range slices.Chunk(value[n:], digestSize) {
		s.Records = append(s.Records, Digest(record))
	}
	if !slices.IsSortedFunc(s.Records, Digest.compare) {
		return Set{}, errMalformed
	}
	return s, nil
}

// A shardWriter encodes sets in key order. Each key leaves out what it shares with the last.
type shardWriter struct{ encoded, last, value []byte }

func (w *shardWriter) add(s Set) {
	shared := 0
	for shared < min(len(s.Key), len(w.last)) && s.Key[shared] == w.last[shared] {
		shared++
	}
	w.last = s.Key
	w.value = s.appendValue(w.value[:0])
	sizeAndFlag := uint64(len(w.value)) << 1
	if s.OnlySeen {
		sizeAndFlag++
	}
	for _, number := range [...]uint64{uint64(shared), uint64(len(s.Key) - shared), sizeAndFlag} {
		w.encoded = binary.AppendUvarint(w.encoded, number)
	}
	w.encoded = append(append(w.encoded, s.Key[shared:]...), w.value...)
}

func parseShard(b []byte) (sets []Set, _ error) {
	var last []byte
	for len(b) > 0 {
		var numbers [3]int
		for i := range numbers {
			number, n := binary.Uvarint(b)
			if n <= 0 || number > 2*keyspace.MaxValueSize {
				return nil, errMalformed
			}
			numbers[i], b = int(number), b[n:]
		}
		shared, rest, size := numbers[0], numbers[1], numbers[2]>>1
		if shared > len(last) || shared+rest > keyspace.MaxKeySize || rest+size > len(b) {
			return nil, errMalformed
		}
		s, err := parseValue(slices.Concat(last[:shared], b[:rest]), b[rest:rest+size])
		if err != nil || len(s.Records) == 0 || bytes.Compare(last, s.Key) >= 0 || !isRecords(s.Key) {
			return nil, errMalformed
		}
		s.OnlySeen = numbers[2]&1 == 1
		sets = append(sets, s)
		last = s.Key
		b = b[rest+size:]
	}
	return sets, nil
}

func isRecords(key []byte) bool {
	var name [rrset.MaxName]byte
	_, _, valid := rrset.SplitKey(&name, key)
	return valid && key[0] == rrset.ClassData
}

// Read returns the sets in one of a source's shards, in key order.
func (s Source) Read(entries Entries, n Shard) ([]Set, error) {
	value, _, err := entries.Get(s.shardKey(n))
	if err != nil {
		return nil, err
	}
	return parseShard(value)
}

// Digests returns what [Head.Shards] is for a base that holds some RRsets, given in key order.
func Digests(entries []keyspace.Entry) (digests [Shards]Digest) {
	var writers [Shards]shardWriter
	var s Set
	for _, e := range entries {
		s = setOf(e.Key, e.Value, s.Records)
		writers[ShardOf(e.Key)].add(s)
	}
	for n, w := range writers {
		digests[n] = DigestOf(w.encoded)
	}
	return digests
}
