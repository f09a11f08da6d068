// Package release tells which release of LOKO is running.
package release

import "runtime/debug"

// version is set by the linker:
// -ldflags "-X github.com/loko-dns/loko/internal/release.version=v1.2.3".
var version string

// Version returns the name that the release was built with, or else the
// module's version, or else "(devel)".
func Version() string {
	if version != "" {
		return version
	}
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
}
