package main

import (
	"slices"

	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/loko"
)

// dnsFlags are serve's flags for loko.DNSOptions.
func dnsFlags() []cli.Flag {
	const encrypted, secondaries, protocol = "Encrypted DNS", "Secondaries", "DNS protocol"
	return []cli.Flag{
		&cli.StringSliceFlag{Category: encrypted, Name: "dns-tls", Usage: "answer DNS over TLS on `HOST:PORT`"},
		&cli.StringSliceFlag{
			Category: encrypted, Name: "dns-https",
			Usage: "answer DNS over HTTPS on `HOST:PORT`, at /dns-query",
		},
		&cli.StringSliceFlag{Category: encrypted, Name: "dns-quic", Usage: "answer DNS over QUIC on `HOST:PORT`"},
		&cli.PathFlag{
			Category: encrypted, Name: "tls-cert",
			Usage: "present the certificate chain in a PEM `FILE`, which may be replaced at any time",
		},
		&cli.PathFlag{Category: encrypted, Name: "tls-key", Usage: "the certificate's key, in a PEM `FILE`"},

		&cli.StringSliceFlag{
			Category: secondaries, Name: "tsig-key-file", TakesFile: true, KeepSpace: true,
			Usage: "know the TSIG keys in `FILE`, as tsig-keygen writes them",
		},
		&cli.StringSliceFlag{Category: secondaries, Name: "tsig-key", Usage: "know the TSIG key `[ALG:]NAME:SECRET`"},
		&cli.StringSliceFlag{
			Category: secondaries, Name: "allow-transfer",
			Usage: "allow AXFR and IXFR to `[ZONE=]WHO`: an address, a network or key:NAME; " +
				"ADDRESS,key:NAME demands both, and ,tls demands TLS or QUIC",
		},
		&cli.StringSliceFlag{
			Category: secondaries, Name: "notify",
			Usage: "send NOTIFY to `[ZONE=]ADDRESS[:PORT]`; " +
				"add ,key:NAME to sign it and ,from:ADDRESS to choose its source",
		},

		&cli.StringFlag{Category: protocol, Name: "nsid", Usage: "answer NSID with `TEXT`"},
		&cli.PathFlag{
			Category: protocol, Name: "cookie-secret-file",
			Usage:       "make cookies with the secret in `FILE`, to share under anycast",
			DefaultText: "a random secret",
		},
		&cli.BoolFlag{Category: protocol, Name: "no-cookies", Usage: "ignore DNS cookies"},
		&cli.IntFlag{
			Category: protocol, Name: "rate-limit",
			Usage: "send one network at most `N` responses a second over UDP", DefaultText: "no limit",
		},
		&cli.IntFlag{
			Category: protocol, Name: "rate-limit-slip", Value: 2,
			Usage: "tell one in `N` queries over the limit how to get through; 0 for none",
		},
		&cli.StringSliceFlag{
			Category: protocol, Name: "proxy-protocol-from",
			Usage: "take the client's address from the PROXY v2 header that load balancers in `NETWORK` must then send",
		},
		&cli.PathFlag{
			Category: protocol, Name: "dnstap",
			Usage: "log queries and responses as dnstap to a `FILE`, or to a socket as unix:PATH",
		},
		&cli.StringFlag{
			Category: protocol, Name: "kv-zone",
			Usage: "answer TXT queries for best.www.ID.`SUFFIX` with the entry www/best of any public keyspace ID",
		},
		&cli.StringSliceFlag{
			Category: protocol, Name: "kv-zone-ns", Usage: "list the name server `HOST` in the NS records of --kv-zone",
		},
	}
}

func dnsOptions(c *cli.Context) loko.DNSOptions {
	o := loko.DNSOptions{
		TLS:               c.StringSlice("dns-tls"),
		HTTPS:             c.StringSlice("dns-https"),
		QUIC:              c.StringSlice("dns-quic"),
		CertFile:          c.Path("tls-cert"),
		KeyFile:           c.Path("tls-key"),
		TSIGKeys:          c.StringSlice("tsig-key"),
		AllowTransfer:     c.StringSlice("allow-transfer"),
		Notify:            c.StringSlice("notify"),
		NSID:              c.String("nsid"),
		CookieSecretFile:  c.Path("cookie-secret-file"),
		NoCookies:         c.Bool("no-cookies"),
		RateLimit:         c.Int("rate-limit"),
		RateLimitSlip:     c.Int("rate-limit-slip"),
		ProxyProtocolFrom: c.StringSlice("proxy-protocol-from"),
		Dnstap:            c.Path("dnstap"),
		KVZone:            c.String("kv-zone"),
		KVZoneNS:          c.StringSlice("kv-zone-ns"),
	}
	for _, file := range c.StringSlice("tsig-key-file") {
		if file != "" && !slices.Contains(o.TSIGKeys, file) {
			o.TSIGKeys = append(o.TSIGKeys, file)
		}
	}
	return o
}
