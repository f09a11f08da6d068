//go:build !linux && !darwin

package space

// isFull leaves it to a failed write to tell.
func isFull(string) bool { return false }
