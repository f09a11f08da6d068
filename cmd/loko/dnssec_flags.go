package main

import (
	"errors"
	"strconv"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/cmd/loko/internal/usage"
	"github.com/loko-dns/loko/signer"
)

func dnssecFlag() cli.Flag {
	return &cli.BoolFlag{Name: "dnssec", Usage: "turn DNSSEC signing on; it then stays on"}
}

const algorithmNames = "ecdsap256, ecdsap384, ed25519, rsasha256 or rsasha512"

var algorithms = map[string]signer.Algorithm{
	"ecdsap256": signer.ECDSAP256, "ecdsap384": signer.ECDSAP384, "ed25519": signer.Ed25519,
	"rsasha256": signer.RSASHA256, "rsasha512": signer.RSASHA512,
}

func algorithmFlag() cli.Flag {
	return &cli.GenericFlag{
		Name: "algorithm", Value: new(algorithmValue), Usage: "sign with `NAME`: " + algorithmNames,
		DefaultText: "ecdsap256",
	}
}

type algorithmValue struct{ signer.Algorithm }

// Set also takes an algorithm's mnemonic, or its number.
func (v *algorithmValue) Set(text string) error {
	for name, a := range algorithms {
		if strings.EqualFold(text, name) || strings.EqualFold(text, a.String()) || text == strconv.Itoa(int(a)) {
			v.Algorithm = a
			return nil
		}
	}
	return errors.New("choose " + algorithmNames)
}

func algorithmOf(c *cli.Context) signer.Algorithm {
	return c.Generic("algorithm").(*algorithmValue).Algorithm
}

func signingFlags() []cli.Flag {
	return []cli.Flag{
		&cli.BoolFlag{Name: "nsec3", Usage: "deny with NSEC3, or with --nsec3=false with NSEC"},
		&cli.BoolFlag{Name: "opt-out", Usage: "deny with NSEC3, and leave unsigned delegations out of its chain"},
		&cli.BoolFlag{Name: "zonemd", Usage: "sign a digest of the zone, for which each change reads all of it"},
		&cli.StringFlag{Name: "zsk-lifetime", Usage: "replace the ZSK after each `TIME`, such as 90d, or with 0 never"},
	}
}

func signingOptions(c *cli.Context) (o signer.SigningOptions, _ error) {
	given := func(name string) *bool {
		if !c.IsSet(name) {
			return nil
		}
		return new(c.Bool(name))
	}
	o = signer.SigningOptions{NSEC3: given("nsec3"), OptOut: given("opt-out"), ZONEMD: given("zonemd")}
	if c.Bool("opt-out") && c.IsSet("nsec3") && !c.Bool("nsec3") {
		return o, usage.Errorf("--opt-out needs NSEC3: leave it out, or leave out --nsec3=false")
	}
	if c.IsSet("zsk-lifetime") {
		lifetime, err := parseDays(c.String("zsk-lifetime"))
		if err != nil || lifetime < 0 {
			return o, usage.Errorf("--zsk-lifetime is a time such as 90d or 720h, not %q", c.String("zsk-lifetime"))
		}
		o.ZSKLifetime = &lifetime
	}
	return o, nil
}

const day = 24 * time.Hour

// parseDays is [time.ParseDuration] that also reads whole days, as in 90d.
func parseDays(text string) (time.Duration, error) {
	days, ok := strings.CutSuffix(text, "d")
	if !ok {
		return time.ParseDuration(text)
	}
	n, err := strconv.ParseUint(days, 10, 16)
	return time.Duration(n) * day, err
}

func formatDays(d time.Duration) string {
	if d%day == 0 {
		return strconv.Itoa(int(d/day)) + "d"
	}
	return d.String()
}
