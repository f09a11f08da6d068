//go:build linux && !race

package e2e

import (
	"fmt"
	"io"
	"os"
	"strings"
	"testing"

	"github.com/miekg/dns"
)

func TestLimitsOfRecords(t *testing.T) {
	t.Parallel()
	tree := newCappedTree(t)
	label := strings.Repeat("a", 63)
	name := func(wireSize int) string {
		return label[:wireSize-1-3*64-len(".example.com.")] + strings.Repeat("."+label, 3) + ".example.com"
	}
	tree.accepts(nil, "set", name(255), "A", "192.0.2.1")
	mustSucceed(t, tree.Answers(name(255)+".", dns.TypeA, "192.0.2.1"))
	for _, bad := range []string{name(256), "a" + label + ".example.com", strings.Repeat("a.", 50_000) + "example.com"} {
		tree.refuses(1, "1 to 63 bytes, and the whole name at most 255", nil, "set", bad, "A", "192.0.2.1")
	}

	// A message's room, less the name and the record's own header.
	const room = 65_508 - len(".big.example.com.") - 12
	record := func(size int) []string { // in words, since Linux limits each to 128 KiB
		return []string{"set", "big.example.com", "TYPE65280", `\#`, fmt.Sprint(size), strings.Repeat("00", size/2), strings.Repeat("00", size-size/2)}
	}
	tree.accepts(nil, record(room)...)
	tree.refuses(1, "spread them over several names", nil, record(room+1)...)
	tree.refuses(1, "spread them over several names", nil, "apply", zoneWith(t, "$GENERATE 1-50000 @ AAAA 2001:db8::${0,4,x}\n"))

	rules := func(n int) []string {
		args := []string{"policy", "example.com"}
		for i := range n {
			args = append(args, fmt.Sprintf("level:h%d.example.com=cluster", i))
		}
		return args
	}
	tree.refuses(2, "at most 32 rules", nil, rules(33)...)
	tree.refuses(2, "at most 32 rules", nil, rules(5000)...)
	tree.accepts(nil, rules(32)...)
}

func TestLimitsOfEntries(t *testing.T) {
	t.Parallel()
	tree := newCappedTree(t)
	key := strings.Repeat("k", 1023) // and the byte of its class
	tree.refuses(1, "1 bytes over the limit", nil, "kv", "put", "new", key+"k", "v")
	tree.refuses(1, "over the limit", nil, "kv", "put", "new", strings.Repeat(key, 100), "v")
	tree.accepts(nil, "kv", "put", "new", key, "v")

	for _, size := range []int64{4<<30 + 1, 1 << 40} {
		file, err := os.Open(sparseFile(t, size))
		mustSucceed(t, err)
		tree.refuses(1, "over the limit of 4294967296 bytes", file, "kv", "put", "other", "k", "-")
		mustSucceed(t, file.Close())
	}
	const size = 2 << 20 // past what an entry holds
	tree.accepts(io.LimitReader(repeat("x"), size), "kv", "put", "new", "large", "-")
	if got := tree.accepts(nil, "kv", "get", "new", "large", "--raw"); got != strings.Repeat("x", size) {
		t.Errorf("%d bytes came back", len(got))
	}
	// The offset spares this stream the 4 GiB that it would otherwise fill.
	tree.refuses(1, "over the limit of 8388608 bytes", repeat("x"), "kv", "put", "new", "large", "-", "--offset", fmt.Sprint(int64(4<<30-8<<20)))
	tree.refuses(1, "cannot write at offset", nil, "kv", "put", "new", "large", "v", "--offset", fmt.Sprint(int64(1)<<62))
}

func TestLimitsOfTransactions(t *testing.T) {
	t.Parallel()
	tree := newCappedTree(t)
	_, files := writeZones(t, 33)
	atomic := []string{"apply", "--atomic", "--yes"}
	tree.refuses(1, "at most 32", nil, append(atomic, files...)...)
	tree.accepts(nil, append(atomic, files[:32]...)...)

	after := []string{"set", "new.example.com", "A", "192.0.2.1"}
	for i := range 32 {
		after = append(after, "--after", fmt.Sprintf("z%d.example@1", i))
	}
	tree.accepts(nil, "kv", "create", "extra")
	tree.refuses(1, "at most 32", nil, append(after, "--after", "extra@1")...)
	tree.accepts(nil, after...)
}
