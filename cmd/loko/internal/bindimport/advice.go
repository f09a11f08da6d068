package bindimport

import (
	"path"
	"slices"
	"strings"
)

// topics has the advice on statements that nothing took, by patterns of their keywords. The first match wins.
var topics = []struct{ keywords, advice string }{
	{
		"recursion allow-recursion* allow-query-cache* forward* dnssec-validation trust-anchors managed-keys* " +
			"trusted-keys bindkeys-file *cache* response-policy dns64* query-source* prefetch qname-minimization " +
			"stale-* empty-* disable-* deny-answer-* fetches-* *recursi* validate-except dump-file secroots-file",
		"LOKO never recurses: keep a resolver, such as BIND or Unbound, for the clients that need one",
	},
	{"logging", "set log-file and log-level in " + configFile + ", and dnstap for queries"},
	{"querylog", "set dnstap in " + configFile + " to log queries"},
	{"controls", "LOKO has no rndc: use the loko command, and SIGHUP to reload"},
	{"*statistics*", "have Prometheus scrape /metrics on the API's port, or run `loko status --counters`"},
	{"pid-file lock-file session-key* max-journal-size", "LOKO keeps no such file, so nothing is needed"},
	{"check-*", "LOKO's checks of a zone are fixed: run `loko check` on its file"},
	{"version", `LOKO always gives "LOKO" as its version`},
	{"allow-proxy*", "list the load balancers under proxy-protocol-from in " + configFile},
	{"rate-limit", "LOKO has one limit for all views: set rate-limit in " + configFile},
	{"ixfr-from-differences", "LOKO always works out the differences for IXFR, so nothing is needed"},
	{"hostname", "set name in " + configFile},
	{"allow-notify", "LOKO takes a NOTIFY from anybody as a hint to ask the zone's primary"},
	{"allow-update-forwarding", "a followed zone refuses updates: send them to its primary"},
	{"allow-new-zones new-zones-directory", "zones from `rndc addzone` were not read: `loko apply` each one's file"},
	{"*transfer-source*", "the routing table picks the source address, so let the primary allow that one"},
	{"dlz dyndb database plugin", "LOKO loads no modules: follow such zones from BIND, or apply their AXFR"},
	{"tkey-*", "LOKO has no GSS-TSIG: give each updater a TSIG key"},
	{"sortlist rrset-order geoip-directory", "LOKO does not sort answers: `loko steer` picks one by subnet or weight"},
	{"exempt-clients", "only queries over TCP, or with a valid cookie, are exempt from LOKO's rate limit"},
	{
		"*-per-second window qps-scale *-prefix-length *-table-size",
		"LOKO has one rate limit, for all responses to an IPv4 /24 or an IPv6 /56",
	},
	{
		"dnssec-* sig-* key-directory parental-* inline-signing auto-dnssec",
		"LOKO signs by its own settings: after `loko dnssec import`, see `loko dnssec status`",
	},
	{
		"acl primaries masters remote-servers tls http keys allow-query* allow-transfer allow-update also-notify " +
			"notify notify-source* server journal masterfile-format *-port",
		"nothing that was carried over uses it",
	},
}

func adviceOn(s *statement) string {
	for _, topic := range topics {
		for pattern := range strings.FieldsSeq(topic.keywords) {
			if matches, _ := path.Match(pattern, s.Keyword(0)); matches { // the patterns are valid
				return topic.advice
			}
		}
	}
	return "LOKO has no such setting: check that you can do without it"
}

// isOurWay reports whether a statement asks only for what LOKO does anyway.
func isOurWay(s *statement) bool {
	offByNature := []string{
		"recursion", "dnssec-validation", "querylog", "allow-new-zones", "empty-zones-enable", "auth-nxdomain",
	}
	return s.Keyword(0) == "directory" || isNo(s) && slices.Contains(offByNature, s.Keyword(0))
}
