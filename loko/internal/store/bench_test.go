package store

import (
	"testing"
	"time"
)

// benchmarkRestart times a first Commit of writes, and then Open and Load.
func benchmarkRestart(b *testing.B, writes []Write) {
	var writing, loading time.Duration
	for b.Loop() {
		dir := b.TempDir()
		s, start := open(b, dir), time.Now()
		commit(b, s, writes...)
		writing += time.Since(start)

		start = time.Now()
		s = reopen(b, s, dir)
		must(b, s.Load(func(l Loaded) { must(b, l.Err) }))
		loading += time.Since(start)
		must(b, s.Close())
	}
	b.ReportMetric(writing.Seconds()/float64(b.N), "s/commit")
	b.ReportMetric(loading.Seconds()/float64(b.N), "s/load")
}

func BenchmarkOneLargeKeyspace(b *testing.B) {
	benchmarkRestart(b, []Write{newOwner(b, 1).sign(fill(1_000_000)...)})
}

func BenchmarkManyTinyKeyspaces(b *testing.B) {
	writes := make([]Write, 100_000)
	for i := range writes {
		writes[i] = newOwner(b, i).sign(fill(5)...)
	}
	benchmarkRestart(b, writes)
}
