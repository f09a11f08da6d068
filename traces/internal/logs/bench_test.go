package logs

import (
	"bufio"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"testing"
	"time"
)

// BenchmarkRead reads a synthetic BIND log from a file. The peak heap is the
// same for both lengths if memory does not grow with the log.
func BenchmarkRead(b *testing.B) {
	for _, lines := range []int{1_000_000, 10_000_000} {
		b.Run(fmt.Sprint(lines, "-lines"), func(b *testing.B) {
			path := writeSyntheticLog(b, lines)
			var peak uint64
			for b.Loop() {
				l, err := Open([]string{path}, Options{})
				succeed(b, err)
				n := 0
				for _, err := range l.Events() {
					if err != nil {
						b.Fatal(err)
					}
					if n++; n%10_000 == 0 {
						var m runtime.MemStats
						runtime.ReadMemStats(&m)
						peak = max(peak, m.HeapAlloc)
					}
				}
				succeed(b, l.Close())
				if n != lines {
					b.Fatalf("read %d queries of %d", n, lines)
				}
			}
			b.ReportMetric(float64(lines*b.N)/b.Elapsed().Seconds(), "lines/s")
			b.ReportMetric(float64(peak)/(1<<20), "peak-heap-MiB")
		})
	}
}

// writeSyntheticLog writes queries with distinct names, one in a hundred late.
func writeSyntheticLog(b *testing.B, lines int) string {
	f, err := os.Create(filepath.Join(b.TempDir(), "queries.log"))
	succeed(b, err)
	w := bufio.NewWriter(f)
	for i := range lines {
		at := time.UnixMilli(1e12 + int64(i)).UTC()
		if i%100 == 0 {
			at = at.Add(-time.Second)
		}
		fmt.Fprintf(w, "%s queries: info: client @0x7f0000000001 192.0.2.%d#%d (h%[4]d.example.com): query: h%[4]d.example.com IN A +E(0)K (192.0.2.53)\n",
			at.Format("02-Jan-2006 15:04:05.000"), i%256, 1024+i%60000, i)
	}
	succeed(b, w.Flush())
	succeed(b, f.Close())
	return f.Name()
}
