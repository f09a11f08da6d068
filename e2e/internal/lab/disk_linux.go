package lab

import (
	"os"
	"os/exec"
	"strconv"

	"golang.org/x/sys/unix"
)

// FillDisk makes the process's every write to a file fail, until free is called.
func (p *Process) FillDisk() (free func()) {
	p.t.Helper()
	var usual unix.Rlimit
	limit := func(to, from *unix.Rlimit) {
		if err := unix.Prlimit(p.cmd.Process.Pid, unix.RLIMIT_FSIZE, to, from); err != nil {
			p.t.Fatal(err)
		}
	}
	limit(nil, &usual)
	limit(&unix.Rlimit{Max: usual.Max}, nil)
	return func() { limit(&usual, nil) }
}

// HangDisk holds up the process's every fsync and fdatasync, or those of some files,
// until mend is called. It needs strace.
func (p *Process) HangDisk(only ...string) (mend func()) {
	p.t.Helper()
	args := []string{
		"--follow-forks", "--output", os.DevNull, "--attach", strconv.Itoa(p.PID()),
		"--trace", "fsync,fdatasync", "--inject", "fsync,fdatasync:delay_enter=2000s",
	}
	for _, path := range only {
		args = append(args, "--trace-path", path)
	}
	tracer := Spawn(p.t, "strace", exec.Command("strace", args...))
	tracer.Await("attached")
	return tracer.Kill
}
