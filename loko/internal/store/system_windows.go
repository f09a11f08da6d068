package store

import (
	"os"

	"golang.org/x/sys/windows"
)

// initialMapping is nothing, because Windows grows a file to fit its mapping.
const initialMapping = 0

const errLocked = windows.ERROR_LOCK_VIOLATION

// lock holds f until it is closed or the process dies.
func lock(f *os.File) error {
	const flags = windows.LOCKFILE_EXCLUSIVE_LOCK | windows.LOCKFILE_FAIL_IMMEDIATELY
	return windows.LockFileEx(windows.Handle(f.Fd()), flags, 0, 1, 0, new(windows.Overlapped))
}
