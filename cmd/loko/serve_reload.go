package main

import (
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/cmd/loko/internal/home"
	"github.com/loko-dns/loko/cmd/loko/internal/serve"
	"github.com/loko-dns/loko/cmd/loko/internal/usage"
	"github.com/loko-dns/loko/cmd/loko/internal/zonesync"
)

// needsNoRestart reports whether a reload takes up one of serve's flags, or has no need to.
func needsNoRestart(flag string) bool {
	return strings.HasPrefix(flag, servePrefix) || slices.Contains([]string{
		"origin", "merge", "yes", "dnssec", "algorithm",
		"tsig-key", "tsig-key-file", "allow-transfer", "notify",
		"nsid", "cookie-secret-file", "no-cookies", "rate-limit", "rate-limit-slip",
		"proxy-protocol-from", "api-allow",
		"signer", "log-level",
		"join", // it is ignored once the proxy has joined
	}, flag)
}

// rereadServe reads the configuration anew, under the command line that serve started with.
func rereadServe(started *cli.Context, h home.Home) (u serve.Update, err error) {
	c, err := usage.Reparse(started, newApp())
	if err != nil {
		return u, err
	}
	paths, err := loadServeConfig(c)
	if err != nil {
		return u, err
	}
	u.Restart = slices.DeleteFunc(usage.Changed(started, c), needsNoRestart)
	if err := adoptLog(c, started); err != nil {
		return u, err
	}
	proxy, err := checkedProxyConfig(c, h)
	u.DNS, u.ProxyFault = proxy.DNSOptions, err
	u.APIAllow = proxy.APIAllow
	u.Signer, u.SignerFault = builtInSignerConfig(c)
	u.Files = func() (zonesync.Files, error) { return serveFiles(c, paths) }
	return u, nil
}
