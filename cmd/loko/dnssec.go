package main

import (
	"fmt"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/cmd/loko/internal/usage"
	"github.com/loko-dns/loko/cmd/loko/internal/zones"
	"github.com/loko-dns/loko/signer"
)

// defaultParentTTL is twice the TTL of a DS in the root zone.
const defaultParentTTL = 48 * time.Hour

func dnssecCommand() *cli.Command {
	return &cli.Command{
		Name: "dnssec", Category: zonesCategory,
		Usage: "sign a zone, and look after its keys and signatures",
		Subcommands: []*cli.Command{{
			Name: "status", ArgsUsage: "ZONE", Usage: "show a zone's keys, its expiry and the next step",
			Flags: clientFlags(), Action: with(connectKeyless, printSigning),
		}, {
			Name: "on", ArgsUsage: "ZONE", Usage: "sign a zone as it stands, or cancel turning signing off",
			Flags: writerFlags(append(signingFlags(), algorithmFlag(), yesFlag())...), Action: dnssecStep(dnssecOn),
		}, {
			Name: "set", ArgsUsage: "ZONE", Usage: "change how a zone is signed",
			Flags: writerFlags(signingFlags()...), Action: dnssecStep(dnssecSet),
		}, dnssecImportCommand(), dnssecPeerCommand(), dnssecKeysCommand(), {
			Name: "resign", ArgsUsage: "ZONE",
			Usage:       "renew signatures that expire soon, and take rollover steps that are due",
			Description: "`loko signer` does this by itself. Without it, run this daily.",
			Flags:       writerFlags(&cli.BoolFlag{Name: "all", Usage: "renew every signature"}),
			Action:      dnssecStep(dnssecResign),
		}, {
			Name: "rollover", ArgsUsage: "ZONE zsk|ksk|csk|ALGORITHM",
			Usage:       "start to replace a key, or all keys with ones of another algorithm",
			Description: "The algorithms are " + algorithmNames + ".",
			Flags:       writerFlags(), Action: dnssecStep(dnssecRollover),
		}, {
			Name: "confirm", ArgsUsage: "ZONE",
			Usage: "say that all the parent's servers now have just the DS that loko ds prints",
			Flags: writerFlags(&cli.DurationFlag{
				Name: "parent-ttl", Value: defaultParentTTL,
				Usage: "the `TIME` for which the parent's old DS can be cached",
			}),
			Action: dnssecStep(dnssecConfirm),
		}, {
			Name: "off", ArgsUsage: "ZONE", Usage: "ask the parent to remove the DS, and go unsigned once it has",
			Flags: writerFlags(
				&cli.BoolFlag{Name: "now", Usage: "go unsigned at once, as the parent has no DS"}, yesFlag(),
			),
			Action: dnssecStep(dnssecOff),
		}},
	}
}

// dnssecStep returns an action that takes a step, then shows where the zone stands.
func dnssecStep(step func(c *cli.Context, s *signer.Signer, origin string) error) cli.ActionFunc {
	return with(connectSigner, func(c *cli.Context, s owner) error {
		if err := step(c, s.Signer, c.Args().First()); err != nil {
			return err
		}
		return printSigning(c, s.Signer)
	})
}

func dnssecOn(c *cli.Context, s *signer.Signer, origin string) error {
	options, err := signingOptions(c)
	if err != nil {
		return err
	}
	status, err := s.Signing(c.Context, origin)
	if err != nil {
		return err
	}
	if status.Presigned {
		if err := confirm(c, zones.KeyLoss("this", status.Origin)); err != nil {
			return err
		}
	}
	result, err := s.ZoneSigning(origin).Start(c.Context, algorithmOf(c), options)
	if err != nil {
		return err
	}
	noteSigningStarted(c, result)
	return s.RequestUnsigned(c.Context, origin, false)
}

func dnssecSet(c *cli.Context, s *signer.Signer, origin string) error {
	options, err := signingOptions(c)
	if err != nil {
		return err
	}
	if options == (signer.SigningOptions{}) {
		return usage.Errorf("give a setting to change: --nsec3, --opt-out, --zonemd or --zsk-lifetime")
	}
	return s.ZoneSigning(origin).Set(c.Context, options)
}

func noteSigningStarted(c *cli.Context, r signer.Result) {
	if r.StartsSigning {
		consoleOf(c).Notef("%s is now signed: once its longest TTL has passed, "+
			"give its parent the record that `loko ds` prints; "+
			"run `loko signer`, or `loko dnssec resign` daily, to keep it signed", r.Name)
	}
}

func dnssecResign(c *cli.Context, s *signer.Signer, origin string) error {
	if status, err := s.Signing(c.Context, origin); err != nil {
		return err
	} else if status.Keys == nil {
		return fmt.Errorf("%w for %s", signer.ErrUnsigned, status.Origin)
	}
	if _, err := s.Maintain(c.Context, origin); err != nil || !c.Bool("all") {
		return err
	}
	return s.Resign(c.Context, origin)
}

func dnssecRollover(c *cli.Context, s *signer.Signer, origin string) error {
	what := c.Args().Get(1)
	if role := signer.KeyRole(strings.ToLower(what)); role == signer.ZSK || role == signer.KSK || role == signer.CSK {
		return s.RollKey(c.Context, origin, role)
	}
	var algorithm algorithmValue
	if algorithm.Set(what) != nil {
		return usage.Errorf("%q is not a key: choose zsk, ksk or csk, or for a new algorithm %s", what, algorithmNames)
	}
	return s.ZoneSigning(origin).RollAlgorithm(c.Context, algorithm.Algorithm)
}

func dnssecConfirm(c *cli.Context, s *signer.Signer, origin string) error {
	if c.Duration("parent-ttl") < 0 {
		return usage.Errorf("--parent-ttl cannot be negative")
	}
	return s.ConfirmParent(c.Context, origin, c.Duration("parent-ttl"))
}

func dnssecOff(c *cli.Context, s *signer.Signer, origin string) error {
	status, err := s.Signing(c.Context, origin)
	switch {
	case err != nil || status.Expiry.IsZero():
		return err
	case status.Presigned && !c.Bool("now"):
		return fmt.Errorf("%s is presigned: "+
			"have its parent remove the DS record, wait for that record's TTL, and run this with --now", status.Origin)
	case !c.Bool("now"):
		consequence := "this asks the parent of " + status.Origin +
			" to remove its DS record, which ends the zone's DNSSEC protection"
		if err := confirm(c, consequence); err != nil {
			return err
		}
		return s.RequestUnsigned(c.Context, origin, true)
	}
	consequence := "this removes the keys and signatures of " + status.Origin +
		", so that validating resolvers reject it while its parent has a DS record"
	if err := confirm(c, consequence); err != nil {
		return err
	}
	_, err = s.StopSigning(c.Context, origin)
	return err
}
