package zonefile

import (
	"encoding/hex"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/loko-dns/loko/keyspace"
)

const stampPrefix = "; loko export:"

// A Stamp is the comment in which an export names the version that it was taken from.
type Stamp struct {
	Keyspace keyspace.ID
	Version  uint64
	History  keyspace.Hash
}

// String returns the comment, without its newline.
func (s Stamp) String() string {
	return fmt.Sprintf("%s keyspace %s version %d history %x", stampPrefix, s.Keyspace, s.Version, s.History[:])
}

// Stamp returns the export's comment in the file itself, not in those that it includes.
// It is zero if there is none.
func (z *Zone) Stamp() (Stamp, error) {
	switch len(z.stamps) {
	case 0:
		return Stamp{}, nil
	case 1:
		return parseStamp(z.stamps[0])
	}
	return Stamp{}, errors.New("it has the comments of two exports: keep the one that its records came from")
}

// findStamps returns what follows the prefix in up to two comments that differ.
func findStamps(text string) (found []string) {
	for len(found) < 2 {
		before, rest, ok := strings.Cut(text, stampPrefix)
		if !ok {
			break
		}
		line, _, _ := strings.Cut(rest, "\n")
		text = rest[len(line):]
		indent := before[strings.LastIndexByte(before, '\n')+1:]
		line = strings.TrimSpace(line)
		if strings.Trim(indent, " \t"+byteOrderMark) == "" && (found == nil || found[0] != line) {
			found = append(found, strings.Clone(line))
		}
	}
	return found
}

func parseStamp(text string) (Stamp, error) {
	damaged := fmt.Errorf("its comment %q is damaged: put it back as it was exported, or delete it", stampPrefix)
	words := strings.Fields(text)
	if len(words) != 6 || words[0] != "keyspace" || words[2] != "version" || words[4] != "history" {
		return Stamp{}, damaged
	}
	id, idErr := keyspace.ParseID(words[1])
	version, versionErr := strconv.ParseUint(words[3], 10, 64)
	history, historyErr := hex.DecodeString(words[5])
	if errors.Join(idErr, versionErr, historyErr) != nil || version == 0 || len(history) != len(keyspace.Hash{}) {
		return Stamp{}, damaged
	}
	return Stamp{id, version, keyspace.Hash(history)}, nil
}
