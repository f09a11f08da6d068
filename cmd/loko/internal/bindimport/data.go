package bindimport

import (
	"encoding/binary"
	"io"
	"os"
	"strings"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/internal/charset"
	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/dnsdata/serial"
	"github.com/loko-dns/loko/internal/dnsdata/zonefile"
	"github.com/loko-dns/loko/keyspace"
)

// maxCopied bounds the files that keep their comments and layout.
const maxCopied = 64 << 20

// maxFileName leaves room for an ending in the 255 bytes of most file systems.
const maxFileName = 200

// carryData copies the primary zones' files, and follows the secondaries.
func carryData(peers remotes, zones []*zone, out *output) {
	src := peers.src
	names, signing := uniqueNames{}, signingKeys{src, map[string][]os.DirEntry{}}
	for _, z := range zones {
		switch {
		case z.shared:
		case signedByBIND(src, z):
			src.note(z.statement, "left out: BIND signs it, and resolvers would reject it unsigned or under new keys. "+
				"%s. Then %s", z.signedRoute(), signing.advice(z))
		case z.file == "":
			if follow, ok := peers.follow(z, "follow"); ok {
				out.addTask(z, follow)
				out.followed++
			}
		default:
			text, ok := zoneText(src, z, signing)
			if !ok {
				continue
			}
			folder := "zones/"
			if z.views != nil {
				folder = "views/" + z.views[0].name + "/"
			}
			z.copy = names.take(folder, z.name, maxFileName) + ".zone"
			out.files[z.copy] = text
			out.zones++
			if z.views == nil {
				out.publicFiles = append(out.publicFiles, z.copy)
			}
		}
	}
}

// zoneText returns a primary zone as a file that names its zone, and needs no other.
func zoneText(src *source, z *zone, signing signingKeys) (_ string, ok bool) {
	leaveOut := func(format string, args ...any) (string, bool) {
		src.note(z.statement, "left out: "+format, args...) // its rules stay, for when it is applied
		return "", false
	}
	if format := src.get(z.scope, "masterfile-format").Keyword(1); format != "" && format != "text" {
		return leaveOut("LOKO reads only text: run `%s`, and `loko apply%s` the result", shellLine(
			"named-compilezone", "-j", "-f", format, "-F", "text", "-o", "FILE", z.name, z.file), z.viewFlag())
	}
	if !isFile(z.file) {
		return leaveOut("there is no file %s: copy it there or give --root, and import again", z.file)
	}
	read, err := zonefile.Read(z.file, zonefile.Options{Origin: z.name, Locate: src.Path})
	if err != nil {
		first, _, _ := strings.Cut(err.Error(), "\n")
		return leaveOut("%s", first)
	}
	tree, err := treeOf(read)
	if err != nil {
		return leaveOut("%v", err)
	}
	journal := z.file + ".jnl"
	if s := src.get(scope{z.definition}, "journal"); s != nil {
		journal = src.Path(s.Word(1))
	}
	if soa := apex(tree, z.name, dns.TypeSOA); len(soa) > 0 && isAhead(journal, soa[0].(*dns.SOA).Serial) {
		return leaveOut("%s has changes that the file lacks: run `rndc sync`, and import again", journal)
	}
	if apex(tree, z.name, dns.TypeDNSKEY) != nil {
		src.note(z.statement, "it is served with its file's signatures, and takes no edits. Before those expire, %s",
			signing.advice(z))
	}
	text, err := charset.ReadFile(z.file, maxCopied)
	if err == nil && !strings.Contains(strings.ToUpper(text), "$INCLUDE") {
		return "$ORIGIN " + z.name + "\n" + text, true
	}
	var flat strings.Builder
	src.fail(zonefile.Write(&flat, z.name, tree))
	return flat.String(), true
}

func treeOf(z *zonefile.Zone) (keyspace.Tree, error) {
	edits := make([]keyspace.Edit, len(z.Entries))
	for i, e := range z.Entries {
		edits[i] = keyspace.Edit{Key: e.Key, Value: e.Value}
	}
	return keyspace.Tree{}.Apply(edits)
}

// apex returns an RRset of a zone that has been read, in which nothing can be malformed.
func apex(tree keyspace.Tree, origin string, rrtype uint16) []dns.RR {
	key, _ := rrset.Key(origin, rrtype)
	value, _, _ := tree.Get(key)
	records, _ := rrset.Decode(key, value)
	return records
}

// isAhead reports whether a journal leads beyond a serial, or cannot be read.
func isAhead(journal string, fileSerial uint32) bool {
	// The header has a format's name, and then the serial and the offset of each end.
	const firstAt, lastAt, size = 16, 24, 32
	if !isFile(journal) {
		return false
	}
	f, err := os.Open(journal)
	if err != nil {
		return true
	}
	defer f.Close()
	var header [size]byte
	if _, err := io.ReadFull(f, header[:]); err != nil {
		return false // it holds no change
	}
	first, last := binary.BigEndian.Uint32(header[firstAt:]), binary.BigEndian.Uint32(header[lastAt:])
	return first != last && serial.After(last, fileSerial)
}

// viewFlag is for the commands that advice gives.
func (z *zone) viewFlag() string {
	if z.views == nil {
		return ""
	}
	return " --view " + z.views[0].name
}
