// Engines measures bbolt and Pebble on synthetic work shaped like the store's.
// It is a module of its own so that LOKO does not depend on Pebble.
//
//	go run . [-dir FOLDER] [-entries N] [-time DURATION]
package main

import (
	"encoding/binary"
	"errors"
	"flag"
	"fmt"
	"log"
	"math/rand/v2"
	"os"
	"os/exec"
	"strings"
	"time"
)

const (
	idSize    = 32
	valueSize = 48
	headSize  = 300
	groupSize = 64
)

type pair struct{ key, value []byte }

type engine interface {
	commit([]pair) error // atomic and synced
	scan(visit func(key, value []byte)) error
	Close() error
}

var engines = map[string]func(dir string) (engine, error){"bbolt": openBolt, "pebble": openPebble}

var (
	parent   = flag.String("dir", os.TempDir(), "a `folder` on the disk to measure")
	entries  = flag.Int("entries", 1_000_000, "entries in the keyspace")
	duration = flag.Duration("time", 3*time.Second, "how long to measure each commit rate")
	only     = flag.String("phase", "", "run one `ENGINE:PHASE` in -dir; used by the program itself")
)

func main() {
	log.SetFlags(0)
	flag.Parse()
	if *entries < 1 {
		log.Fatal("-entries must be at least 1")
	}
	if name, phase, ok := strings.Cut(*only, ":"); ok {
		if err := runPhase(name, phase); err != nil {
			log.Fatal(err)
		}
		return
	}
	for _, name := range []string{"bbolt", "pebble"} {
		if err := measure(name); err != nil {
			log.Fatal(err)
		}
	}
}

// measure runs each phase in a process of its own, so that none inherits
// another's memory or caches.
func measure(name string) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	dir, err := os.MkdirTemp(*parent, "engines-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	fmt.Printf("%s, %d entries\n", name, *entries)
	for _, phase := range []string{"load", "scan", "update"} {
		cmd := exec.Command(self, "-phase", name+":"+phase, "-dir", dir, "-entries", fmt.Sprint(*entries), "-time", duration.String())
		cmd.Stdout, cmd.Stderr = os.Stdout, os.Stderr
		if err := cmd.Run(); err != nil {
			return err
		}
	}
	return nil
}

func runPhase(name, phase string) error {
	open, run := engines[name], map[string]func(engine) error{"load": load, "scan": scan, "update": update}[phase]
	if open == nil || run == nil {
		return fmt.Errorf("no phase %q for engine %q", phase, name)
	}
	start := time.Now()
	e, err := open(*parent)
	if err != nil {
		return err
	}
	if phase == "scan" {
		fmt.Printf("  open after the load      %8.2f s\n", time.Since(start).Seconds())
	}
	err = run(e)
	printMemory()
	return errors.Join(err, e.Close())
}

func entry(n int) pair {
	return pair{fmt.Appendf(make([]byte, 1+idSize, 64), "example.host%09d", n), noise(valueSize)}
}

func noise(size int) []byte {
	b := make([]byte, 0, size+8)
	for len(b) < size {
		b = binary.BigEndian.AppendUint64(b, rand.Uint64())
	}
	return b[:size]
}

func load(e engine) error {
	pairs := make([]pair, *entries)
	for i := range pairs {
		pairs[i] = entry(i)
	}
	start := time.Now()
	err := e.commit(pairs)
	fmt.Printf("  bulk load in one commit  %8.2f s\n", time.Since(start).Seconds())
	return err
}

func scan(e engine) error {
	start, count := time.Now(), 0
	var scratch []byte
	err := e.scan(func(key, value []byte) {
		scratch = append(append(scratch[:0], key...), value...)
		count++
	})
	if err == nil && count != *entries {
		err = fmt.Errorf("scanned %d of %d entries", count, *entries)
	}
	fmt.Printf("  scan                     %8.2f s\n", time.Since(start).Seconds())
	return err
}

// update commits what the store does for one record: the entry, the change in
// the log, and the head.
func update(e engine) error {
	var version uint64
	for _, size := range []int{1, groupSize} {
		start, commits := time.Now(), 0
		for ; time.Since(start) < *duration; commits++ {
			pairs := []pair{{[]byte("head"), noise(headSize)}}
			for range size {
				version++
				change := pair{binary.BigEndian.AppendUint64([]byte("log"), version), noise(headSize + 2*valueSize)}
				pairs = append(pairs, entry(rand.IntN(*entries)), change)
			}
			if err := e.commit(pairs); err != nil {
				return err
			}
		}
		rate := float64(commits) / time.Since(start).Seconds()
		fmt.Printf("  synced commits of %-2d     %8.0f /s (%.0f updates/s)\n", size, rate, rate*float64(size))
	}
	return nil
}

// printMemory prints Linux's account of this process, and nothing elsewhere.
func printMemory() {
	status, err := os.ReadFile("/proc/self/status")
	if err != nil {
		return
	}
	mib := map[string]int{}
	for line := range strings.Lines(string(status)) {
		var name string
		var kib int
		if _, err := fmt.Sscan(line, &name, &kib); err == nil {
			mib[name] = kib >> 10
		}
	}
	fmt.Printf("    memory: peak %d MiB; now %d MiB private, %d MiB of mapped files\n", mib["VmHWM:"], mib["RssAnon:"], mib["RssFile:"])
}
