package group

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"time"

	"github.com/hashicorp/raft"

	"github.com/loko-dns/loko/keyspace"
)

// maxLease is the longest lease that any release lets a root give.
const maxLease = time.Minute

var crcTable = crc32.MakeTable(crc32.Castagnoli)

// checksum goes in an entry's Extensions, which earlier releases store and pass
// on, but neither read nor set.
func checksum(entry *raft.Log) []byte {
	fields := binary.BigEndian.AppendUint64(nil, entry.Index)
	fields = binary.BigEndian.AppendUint64(fields, entry.Term)
	fields = append(fields, byte(entry.Type))
	sum := crc32.Update(crc32.Checksum(fields, crcTable), crcTable, entry.Data)
	return binary.BigEndian.AppendUint32(nil, sum)
}

func hasChecksum(entry *raft.Log) bool { return len(entry.Extensions) > 0 }

// verifyEntry checks what should be the entry at an index. One without a checksum
// is judged by its contents, most of which are signed.
func verifyEntry(entry *raft.Log, index uint64) error {
	switch {
	case entry.Index != index:
		return fmt.Errorf("entry %d has the number %d", index, entry.Index)
	case !hasChecksum(entry):
		if err := verifyContents(entry); err != nil {
			return fmt.Errorf("entry %d: %w", index, err)
		}
	case !bytes.HasPrefix(entry.Extensions, checksum(entry)): // a later release may add more
		return fmt.Errorf("entry %d fails its checksum", index)
	}
	return nil
}

func verifyContents(entry *raft.Log) error {
	switch {
	case entry.Type == raft.LogCommand:
		return verifyCommand(entry.Data)
	case entry.Type == raft.LogConfiguration:
		return verifyEncodedMembers(entry.Data)
	case entry.Type == raft.LogNoop && len(entry.Data) == 0:
		return nil
	}
	return errors.New("it is of an unknown type")
}

func verifyCommand(data []byte) error {
	r := bytes.NewReader(data)
	h, err := readHeader(r)
	if err != nil {
		return errors.New("its header is malformed") // a later release would have added a checksum
	}
	leaseInRange := h.Lease > 0 && h.Lease <= maxLease
	isLead := h.Kind == kindLead && h.Term == 0 && h.Count == 0 && leaseInRange
	isBatch := h.Kind == kindBatch && h.Lease == 0
	if !isLead && !isBatch {
		return errors.New("its header is malformed")
	}
	for range h.Count {
		w, err := readWrite(r)
		if err != nil {
			return err
		}
		for _, c := range w.Changes {
			if c.Head().Keyspace != w.ID {
				return errors.New("a change is filed under another keyspace")
			}
		}
	}
	if r.Len() > 0 {
		return errors.New("bytes follow its last write")
	}
	return nil
}

func verifyEncodedMembers(data []byte) (err error) {
	defer func() {
		if recover() != nil { // Raft has no other way to refuse them
			err = errors.New("its list of members is malformed")
		}
	}()
	return verifyMembers(raft.DecodeConfiguration(data))
}

// verifyMembers relies on each member's ID being there twice.
func verifyMembers(c raft.Configuration) error {
	if len(c.Servers) == 0 {
		return errors.New("it lists no members")
	}
	for _, s := range c.Servers {
		id, err := keyspace.ParseID(string(s.ID))
		known := s.Suffrage == raft.Voter || s.Suffrage == raft.Nonvoter
		if err != nil || !known || s.ID != serverID(id) || s.Address != serverAddress(id) {
			return errors.New("its list of members is malformed")
		}
	}
	return nil
}

// verifyNeighbours checks the terms of two entries in a row, since no signature
// covers those. Raft's term never falls, and batches in a row from one leader are
// of one leadership.
func verifyNeighbours(before, after *raft.Log) error {
	if hasChecksum(before) && hasChecksum(after) {
		return nil
	}
	first, firstIsBatch := reignOf(before)
	second, secondIsBatch := reignOf(after)
	reignChanged := firstIsBatch && secondIsBatch && first != second
	if after.Term < before.Term || after.Term == before.Term && reignChanged {
		return fmt.Errorf("entries %d and %d disagree about the term", before.Index, after.Index)
	}
	return nil
}

func reignOf(entry *raft.Log) (term uint32, isBatch bool) {
	h, err := readHeader(bytes.NewReader(entry.Data))
	return h.Term, err == nil && entry.Type == raft.LogCommand && h.Kind == kindBatch
}
