// Package release tells which release of LOKO is running.
package release

import "runtime/debug"

// These are set by the linker, as in
// -ldflags "-X github.com/loko-dns/loko/internal/release.version=v1.2.3".
var version, commit string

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

// Commit returns the commit that the program was built from, with "+dirty" if
// files had changed since. It is empty if the build did not record one.
func Commit() string {
	info, ok := debug.ReadBuildInfo()
	if commit != "" || !ok {
		return commit
	}
	var revision, dirty string
	for _, setting := range info.Settings {
		switch {
		case setting.Key == "vcs.revision":
			revision = setting.Value
		case setting.Key == "vcs.modified" && setting.Value == "true":
			dirty = "+dirty"
		}
	}
	return revision + dirty
}
