//go:build linux

package server

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/loko-dns/loko/bench/internal/cpu"
)

// CPUTime returns the user and system time that the server has used.
func (s *Server) CPUTime() (total time.Duration, err error) {
	for _, pid := range family(s.process.Pid) {
		used, err := cpu.Time(pid)
		if err != nil {
			return 0, err
		}
		total += used
	}
	return total, nil
}

// Resident returns the bytes of memory that the server's largest process
// occupies. NSD's processes share theirs.
func (s *Server) Resident() (bytes int, err error) {
	for _, pid := range family(s.process.Pid) {
		statm, err := os.ReadFile(fmt.Sprintf("/proc/%d/statm", pid))
		if err != nil {
			return 0, err
		}
		var size, resident int
		if _, err := fmt.Sscan(string(statm), &size, &resident); err != nil {
			return 0, err
		}
		bytes = max(bytes, resident*os.Getpagesize())
	}
	return bytes, nil
}

// Confine moves the server to other cores.
func (s *Server) Confine(cores []int) error { return cpu.Confine(s.process.Pid, cores) }

// family returns the members of a process group: NSD answers from a grandchild.
func family(group int) (pids []int) {
	paths, _ := filepath.Glob("/proc/[0-9]*") // the pattern is valid
	for _, path := range paths {
		pid, _ := strconv.Atoi(strings.TrimPrefix(path, "/proc/"))
		if id, err := syscall.Getpgid(pid); err == nil && id == group {
			pids = append(pids, pid)
		}
	}
	return pids
}
