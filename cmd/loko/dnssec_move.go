package main

import (
	"fmt"
	"slices"
	"strconv"

	"github.com/miekg/dns"
	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/cmd/loko/internal/usage"
	"github.com/loko-dns/loko/signer"
)

// This file has the commands that bring a zone from another signer.

func dnssecImportCommand() *cli.Command {
	return &cli.Command{
		Name: "import", ArgsUsage: "ZONE KEYFILE...", Usage: "take over a presigned or followed zone with its own keys",
		Description: `A file is BIND's K*.private, Knot's *.pem, or what pdnsutil export-zone-key prints.
The parent's DS stays as it is, and the zone stops taking its primary's changes.`,
		Flags: writerFlags(), Action: dnssecStep(dnssecImport),
	}
}

func dnssecImport(c *cli.Context, s *signer.Signer, origin string) error {
	result, err := s.ZoneSigning(origin).Import(c.Context, c.Args().Tail()...)
	if err != nil {
		return err
	}
	consoleOf(c).Warn(result.Warnings...)
	consoleOf(c).Notef("%s is now signed here, and its parent needs no change; "+
		"run `loko signer`, or `loko dnssec resign` daily, to keep it signed", result.Name)
	return nil
}

func dnssecPeerCommand() *cli.Command {
	return &cli.Command{
		Name: "peer", Usage: "sign a zone beside another provider, each with its own keys (RFC 8901)",
		Subcommands: []*cli.Command{{
			Name: "add", ArgsUsage: "ZONE [FILE...]", Usage: "publish the other provider's DNSKEY records",
			Description: `An unsigned zone is signed at once. A presigned one needs no file: it gets keys
that stand by until loko dnssec confirm.`,
			Flags: writerFlags(), Action: dnssecStep(dnssecPeerAdd),
		}, {
			Name: "remove", ArgsUsage: "ZONE [TAG...]", Usage: "start to take out the other provider's keys, or some of them",
			Flags: writerFlags(yesFlag()), Action: dnssecStep(dnssecPeerRemove),
		}},
	}
}

func dnssecPeerAdd(c *cli.Context, s *signer.Signer, origin string) error {
	if err := s.ZoneSigning(origin).AddPeer(c.Context, c.Args().Tail()...); err != nil {
		return err
	}
	consoleOf(c).Notef("resolvers accept what is signed here only once the other provider publishes " +
		"what `loko dnssec keys` prints, and the parent holds what `loko ds` prints")
	return nil
}

func dnssecPeerRemove(c *cli.Context, s *signer.Signer, origin string) error {
	var tags []uint16
	for _, text := range c.Args().Tail() {
		tag, err := strconv.ParseUint(text, 10, 16)
		if err != nil {
			return usage.Errorf("%q is not a key's tag: `loko dnssec status` lists them", text)
		}
		tags = append(tags, uint16(tag))
	}
	status, err := s.Signing(c.Context, origin)
	if err != nil {
		return err
	}
	losesDS := func(k signer.DNSSECKey) bool {
		return k.Role == signer.KSK && k.Stage == "active" && (tags == nil || slices.Contains(tags, k.Tag))
	}
	if !status.Standby && slices.ContainsFunc(status.Peers, losesDS) {
		consequence := "this asks the parent of " + status.Origin + " to drop the other provider's DS record, so that " +
			"resolvers reject that provider's answers: it must have been out of all NS records for their TTL"
		if err := confirm(c, consequence); err != nil {
			return err
		}
	}
	return s.ZoneSigning(origin).RemovePeer(c.Context, tags...)
}

func dnssecKeysCommand() *cli.Command {
	return &cli.Command{
		Name: "keys", ArgsUsage: "ZONE", Usage: "print the DNSKEY records of the keys that sign here",
		Flags: clientFlags(), Action: with(connectKeyless, printKeys),
	}
}

func printKeys(c *cli.Context, s *signer.Signer) error {
	status, err := s.Signing(c.Context, c.Args().First())
	if err != nil {
		return err
	}
	if status.DNSKEY == nil {
		return fmt.Errorf("%w for %s", signer.ErrUnsigned, status.Origin)
	}
	var records []dns.RR
	for _, key := range status.DNSKEY {
		records = append(records, key)
	}
	return printRecords(consoleOf(c), newRecordsJSON(records), records)
}
