package lab

import "golang.org/x/sys/unix"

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
