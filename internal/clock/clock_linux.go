package clock

import (
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// now bypasses the scheduler, since the call cannot block.
func now() time.Duration {
	var t unix.Timespec
	_, _, errno := unix.RawSyscall(unix.SYS_CLOCK_GETTIME, unix.CLOCK_BOOTTIME, uintptr(unsafe.Pointer(&t)), 0)
	if errno != 0 {
		panic("clock: cannot read CLOCK_BOOTTIME: " + errno.Error())
	}
	return time.Duration(t.Nano())
}
