//go:build linux || darwin

package space

import "syscall"

// isFull reports whether a folder's file system is out of blocks or inodes.
func isFull(folder string) bool {
	var s syscall.Statfs_t
	if syscall.Statfs(folder, &s) != nil {
		return false
	}
	// A file system with no fixed size, or no fixed number of inodes, gives zero for that.
	return s.Blocks > 0 && s.Bavail*uint64(s.Bsize) < minFree || s.Files > 0 && s.Ffree == 0
}
