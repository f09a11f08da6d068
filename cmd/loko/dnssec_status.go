package main

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/miekg/dns"
	"github.com/urfave/cli/v2"

	"github.com/loko-dns/loko/cmd/loko/internal/console"
	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/signer"
)

func dsCommand() *cli.Command {
	return &cli.Command{
		Name: "ds", Category: zonesCategory, ArgsUsage: "ZONE",
		Usage: "print the DS record that a signed zone's parent should hold",
		Flags: clientFlags(), Action: with(connectKeyless, printDS),
	}
}

func printDS(c *cli.Context, s *signer.Signer) error {
	status, err := s.Signing(c.Context, c.Args().First())
	switch {
	case err != nil:
		return err
	case status.Expiry.IsZero():
		return fmt.Errorf("%w for %s", signer.ErrUnsigned, status.Origin)
	case len(status.DS) == 0:
		consoleOf(c).Notef("the parent of %s should hold no DS record", status.Origin)
	}
	if time.Now().Before(status.CDSDue) && len(status.DS) > 0 {
		consoleOf(c).Notef("resolvers may hold unsigned answers of %s until %s: give its parent this record after that",
			status.Origin, formatTime(status.CDSDue))
	}
	if status.PartialDS {
		consoleOf(c).Notef("the parent of %s must also keep the DS record of any other provider that signs it",
			status.Origin)
	}
	records := dsRecords(status)
	return printRecords(consoleOf(c), newRecordsJSON(records), records)
}

func dsRecords(status signer.Signing) (records []dns.RR) {
	for _, ds := range status.DS {
		records = append(records, ds)
	}
	return records
}

type signingJSON struct {
	Zone         string          `json:"zone"`
	State        string          `json:"state"`
	Algorithm    string          `json:"algorithm,omitempty"`
	Expiry       time.Time       `json:"signatures_expire,omitzero"`
	ValidFrom    time.Time       `json:"signatures_valid_from,omitzero"`
	CDSDue       time.Time       `json:"cds_due,omitzero"`
	Due          time.Time       `json:"due,omitzero"`
	AwaitsParent bool            `json:"awaits_parent"`
	AwaitsPeers  bool            `json:"awaits_peers,omitempty"`
	Denial       string          `json:"denial,omitempty"`
	ZONEMD       bool            `json:"zonemd,omitempty"`
	ZSKLifetime  int64           `json:"zsk_lifetime_seconds,omitempty"`
	Keys         []dnssecKeyJSON `json:"keys"`
	Peers        []dnssecKeyJSON `json:"peers,omitempty"`
	DS           []recordJSON    `json:"ds"`
}

type dnssecKeyJSON struct {
	Role  signer.KeyRole `json:"role"`
	Tag   uint16         `json:"tag"`
	Stage string         `json:"stage"`
	Made  time.Time      `json:"made"`
	Due   time.Time      `json:"due,omitzero"`
}

func printSigning(c *cli.Context, s *signer.Signer) error {
	status, err := s.Signing(c.Context, c.Args().First())
	if err != nil {
		return err
	}
	defer warnOfExpiry(consoleOf(c), status.Origin, status.Expiry)
	defer warnOfInception(consoleOf(c), status.Origin, status.Inception)
	value := newSigningJSON(status)
	return consoleOf(c).Result(value, func(w io.Writer) {
		console.Table(w, signingRows(status, value))
		if status.Keys != nil {
			fmt.Fprintln(w)
			console.Table(w, slices.Concat(
				[][]string{{"KEY", "TAG", "STAGE", "MADE", "NEXT STAGE"}},
				keyRows("", status.Keys), keyRows("peer's ", status.Peers)))
		}
	})
}

func newSigningJSON(status signer.Signing) signingJSON {
	value := signingJSON{
		Zone: status.Origin, State: signingState(status), Expiry: status.Expiry, CDSDue: status.CDSDue, Due: status.Due,
		AwaitsParent: status.AwaitsParent, AwaitsPeers: status.AwaitsPeers,
		ZONEMD: status.ZONEMD, ZSKLifetime: int64(status.ZSKLifetime.Seconds()),
		Keys: newKeysJSON(status.Keys), Peers: newKeysJSON(status.Peers), DS: newRecordsJSON(dsRecords(status)),
	}
	if status.Inception.After(time.Now()) {
		value.ValidFrom = status.Inception
	}
	if status.Keys != nil {
		value.Algorithm = status.Algorithm.String()
	}
	switch {
	case status.OptOut:
		value.Denial = "nsec3 opt-out"
	case status.NSEC3:
		value.Denial = "nsec3"
	case status.Keys != nil && !status.Standby:
		value.Denial = "nsec"
	}
	return value
}

func newKeysJSON(keys []signer.DNSSECKey) []dnssecKeyJSON {
	list := make([]dnssecKeyJSON, len(keys))
	for i, k := range keys {
		list[i] = dnssecKeyJSON(k)
	}
	return list
}

func signingRows(status signer.Signing, value signingJSON) [][]string {
	rows := [][]string{{"zone", value.Zone}, {"dnssec", value.State}}
	add := func(present bool, name, text string) {
		if present {
			rows = append(rows, []string{name, text})
		}
	}
	add(!value.ValidFrom.IsZero(), "valid from", formatTime(value.ValidFrom))
	add(!value.Expiry.IsZero(), "valid until", formatTime(value.Expiry))
	add(status.Keys != nil, "algorithm", value.Algorithm)
	add(status.Keys != nil, "next", nextSigningStep(status))
	add(!value.CDSDue.IsZero(), "cds from", formatTime(value.CDSDue))
	add(status.NSEC3, "denial", value.Denial)
	add(status.ZONEMD, "zonemd", "on")
	add(status.ZSKLifetime > 0, "zsk lasts", formatDays(status.ZSKLifetime))
	return rows
}

func keyRows(whose string, keys []signer.DNSSECKey) (rows [][]string) {
	for _, k := range keys {
		rows = append(rows, []string{
			whose + strings.ToUpper(string(k.Role)), fmt.Sprint(k.Tag), k.Stage, formatTime(k.Made), formatTime(k.Due),
		})
	}
	return rows
}

func signingState(status signer.Signing) string {
	switch {
	case status.Expiry.IsZero():
		return "unsigned"
	case status.Standby:
		return "standby"
	case status.Presigned:
		return "presigned"
	case status.Leaving:
		return "leaving"
	}
	return "signed"
}

func nextSigningStep(status signer.Signing) string {
	var steps []string
	if status.AwaitsPeers {
		steps = append(steps, "have the other provider publish what `loko dnssec keys` prints")
	}
	if status.AwaitsParent && status.Leaving {
		steps = append(steps, "have the parent remove the DS record")
	} else if status.AwaitsParent {
		steps = append(steps, "have the parent replace the DS record by what `loko ds` prints")
	}
	if steps == nil {
		return "from " + formatTime(status.Due) + ", by `loko signer` or `loko dnssec resign`"
	}
	return strings.Join(steps, ", ") + ", then run `loko dnssec confirm`"
}

func warnOfExpiry(out console.Console, zone string, expiry time.Time) {
	const remedy = "run `loko dnssec resign` or `loko signer`; a presigned zone needs a newly signed file"
	switch left := time.Until(expiry); {
	case expiry.IsZero():
	case left <= 0:
		out.Warnf("signatures of %s have been expiring since %s, and validating resolvers reject those: %s",
			zone, formatTime(expiry), remedy)
	case left < rrset.ExpiryWarning:
		out.Warnf("signatures of %s begin to expire at %s: %s", zone, formatTime(expiry), remedy)
	}
}

func warnOfInception(out console.Console, zone string, inception time.Time) {
	if fault := (rrset.Validity{Inception: inception}).Fault(zone, time.Now()); fault != "" {
		out.Warnf("%s: check the clocks, and run `loko dnssec resign` or `loko signer`; "+
			"a presigned zone must be signed again", fault)
	}
}

func formatTime(t time.Time) string {
	if t.IsZero() {
		return "-"
	}
	return t.UTC().Format(time.RFC3339)
}
