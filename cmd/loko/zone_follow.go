package main

import (
	"github.com/urfave/cli/v2"
)

func retransferCommand() *cli.Command {
	return &cli.Command{
		Name: "retransfer", ArgsUsage: "ZONE", Usage: "take a followed zone from its primary, whatever its serial",
		Description: `The signer that follows the zone does the transfer, wherever it runs. Use this
when the primary's serial has gone back, or its records have changed under the same one.`,
		Flags: clientFlags(), Action: with(connectSigner, retransferZone),
	}
}

func retransferZone(c *cli.Context, s owner) error {
	r, err := s.Retransfer(c.Context, c.Args().First())
	if err != nil {
		return err
	}
	outcome := "transferred, and nothing has changed"
	if r.Changed {
		outcome = "transferred"
	}
	value := struct {
		editJSON
		Serial uint32 `json:"serial"`
	}{newEditJSON(r), r.Serial}
	consoleOf(c).Warn(r.Warnings...)
	return consoleOf(c).Line(value, "%s: %s; version %d, serial %d", r.Name, outcome, r.Version, r.Serial)
}

func unfollowCommand() *cli.Command {
	return &cli.Command{
		Name: "unfollow", ArgsUsage: "ZONE", Usage: "say that no signer is meant to follow a zone any more",
		Description: `Take the zone out of the signer's settings first. Its records stay, and
status --check stops reporting that nothing follows it. A zone that a catalog brought
in needs no change of settings: the catalog no longer changes or removes it.`,
		Flags: writerFlags(), Action: with(connectSigner, unfollowZone),
	}
}

func unfollowZone(c *cli.Context, s owner) error {
	r, err := s.Unfollow(c.Context, c.Args().First())
	if err != nil {
		return err
	}
	if !r.Changed {
		return consoleOf(c).Line(newEditJSON(r), "%s: was not marked as followed", r.Name)
	}
	return consoleOf(c).Line(newEditJSON(r), "%s: no longer marked as followed", r.Name)
}
