package logs

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/klauspost/compress/gzip"
	"github.com/klauspost/compress/zstd"
	"github.com/miekg/dns"
	"github.com/ulikunitz/xz"

	"github.com/loko-dns/loko/traces/internal/event"
)

func compressed(tb testing.TB, content []byte) map[string][]byte {
	var g, z, x bytes.Buffer
	writeAll(tb, gzip.NewWriter(&g), content)
	zw, err := zstd.NewWriter(&z, zstd.WithWindowSize(zstd.MinWindowSize))
	succeed(tb, err)
	writeAll(tb, zw, content)
	xw, err := xz.NewWriter(&x)
	succeed(tb, err)
	writeAll(tb, xw, content)
	return map[string][]byte{"gzip": g.Bytes(), "zstd": z.Bytes(), "xz": x.Bytes()}
}

func TestCompression(t *testing.T) {
	var content []byte
	for i := range 3000 {
		content = fmt.Appendf(content, "n%x.test AAAA\n", i*7919)
	}
	want, _, err := readBytes(content)
	succeed(t, err)
	for name, packed := range compressed(t, content) {
		t.Run(name, func(t *testing.T) {
			expect(t, packed, "dnsperf", want...)
			if got, _, err := readBytes(slices.Concat(packed, packed)); len(got) != 2*len(want) {
				t.Errorf("two files joined: %d queries, %v", len(got), err)
			}
			got, s, err := readBytes(packed[:len(packed)/2])
			if err != nil || len(got) < len(want)/4 || !slices.Equal(got, want[:len(got)]) || !warns(s, "truncated") {
				t.Errorf("cut in half: %d queries, %+v, %v", len(got), s, err)
			}
			packed[len(packed)-3] ^= 0xff
			if _, _, err := readBytes(packed); err == nil {
				t.Error("a wrong checksum went unnoticed")
			}
		})
	}
}

func TestRefusals(t *testing.T) {
	var hugeXZ bytes.Buffer
	w, err := xz.WriterConfig{DictCap: 1 << 16}.NewWriter(&hugeXZ)
	succeed(t, err)
	writeAll(t, w, []byte("a.test A\n"))
	block := hugeXZ.Bytes()[12:24]
	block[4] = 38 // a dictionary of 2 GiB
	binary.LittleEndian.PutUint32(block[8:], crc32.ChecksumIEEE(block[:8]))
	for _, c := range []struct {
		content string
		o       Options
		want    string
	}{
		{"Dear reader,\nthis is no log.\n", Options{}, "known formats are bind, unbound"},
		{"name,age\nx,1\n", Options{}, "no queries in any known format"},
		{"", Options{}, "is empty"},
		{"a.test A\n", Options{Format: "knot"}, `unknown format "knot"`},
		{"a.test A\n", Options{Format: "pcap"}, "not in pcap format"},
		{"a.test A\n", Options{Rate: -1}, "out of range"},
		{"PK\x03\x04", Options{}, "unpack this file first"},
		{"\x28\xb5\x2f\xfd\x00\xa8\x01\x00\x00", Options{}, "needs over 128 MiB"},
		{hugeXZ.String(), Options{}, "needs over 128 MiB"},
	} {
		if _, _, err := read(c.o, writeFile(t, c.content)); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%q: got %v, want %q", c.content, err, c.want)
		}
	}
}

func TestSkippedLines(t *testing.T) {
	content := "\abell\n" + strings.Repeat("x", 1<<20) + "\n" + strings.Repeat("kernel: busy\n", 5000) +
		"query[A] a.test from ::1\nquery[A] b.te"
	s := expect(t, []byte(content), "dnsmasq", "0s ::1 a.test. A")
	if s.Skipped != 5003 || len(s.Examples) != maxExamples || s.Examples[0] != "standard input:1: \ufffdbell" ||
		len(s.Examples[1]) > 2*maxExampleText || !warns(s, "truncated") || s.Timed {
		t.Errorf("got %+v", s)
	}
}

func TestFilesAreMerged(t *testing.T) {
	january := writeFile(t, "Jan  1 00:00:01 dnsmasq[1]: query[A] c from ::1\n")
	december := writeFile(t, "Dec 31 23:59:58 client ::1#1: query: a IN A +\nJan  1 00:00:02 client ::1#1: query: d IN A +\n")
	got, s, err := read(Options{Rate: 0.5}, january, writeFile(t, ""), december, writeFile(t, "x A\ny A\n"))
	want := []string{"0s ::1 a. A", "0s x. A", "2s y. A", "3s ::1 c. A", "4s ::1 d. A"}
	if err != nil || !slices.Equal(got, want) || s.Format != "dnsmasq, bind, dnsperf" || !warns(s, "at 0.5 a second") {
		t.Errorf("got %q, %+v, %v", got, s, err)
	}
}

func TestDisorder(t *testing.T) {
	times := make([]int, windowSize*3/2)
	for i := range times {
		times[i] = i + 1
	}
	random := rand.New(rand.NewPCG(1, 2))
	for part := range slices.Chunk(times, 500) {
		random.Shuffle(len(part), func(i, j int) { part[i], part[j] = part[j], part[i] })
	}
	content := []byte("time,qname\n")
	for _, at := range append(times, 0) {
		content = fmt.Appendf(content, "%d,n%d\n", at, at)
	}
	l, err := Open([]string{"-"}, Options{Stdin: bytes.NewReader(content)})
	succeed(t, err)
	var next time.Duration
	for e, err := range l.Events() {
		succeed(t, err)
		if e.Name != "n0." {
			next += time.Second
		}
		if e.At != next-time.Second {
			t.Fatalf("%s at %v, want %v", e.Name, e.At, next-time.Second)
		}
	}
	if s := l.Summary(); s.Queries != int64(len(times)+1) || !warns(s, "1 queries were more than") {
		t.Errorf("got %+v", s)
	}
}

func FuzzOpen(f *testing.F) {
	for _, c := range textLogs {
		f.Add([]byte(c.log))
	}
	for _, content := range binaryLogs(f) {
		f.Add(content)
	}
	for _, content := range compressed(f, []byte("a.test A\n")) {
		f.Add(content)
	}
	f.Fuzz(func(t *testing.T, content []byte) {
		l, err := Open([]string{"-"}, Options{Stdin: bytes.NewReader(content)})
		if err != nil {
			return
		}
		defer l.Close()
		var last time.Duration
		for e, err := range l.Events() {
			if err != nil {
				return
			}
			if _, valid := dns.IsDomainName(e.Name); e.At < last || e.Kind == event.Query && (!valid || !dns.IsFqdn(e.Name)) {
				t.Fatalf("%+v after %v", e, last)
			}
			last = e.At
		}
	})
}
