package main

import (
	"fmt"
	"io"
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
	Keys         []dnssecKeyJSON `json:"keys"`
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
	value := signingJSON{
		Zone: status.Origin, State: signingState(status), Expiry: status.Expiry, Due: status.Due,
		AwaitsParent: status.AwaitsParent, Keys: []dnssecKeyJSON{}, DS: newRecordsJSON(dsRecords(status)),
	}
	rows := [][]string{{"zone", value.Zone}, {"dnssec", value.State}}
	if status.Inception.After(time.Now()) {
		value.ValidFrom = status.Inception
		rows = append(rows, []string{"valid from", formatTime(status.Inception)})
	}
	if !status.Expiry.IsZero() {
		rows = append(rows, []string{"valid until", formatTime(status.Expiry)})
	}
	if status.Keys != nil {
		value.Algorithm = status.Algorithm.String()
		rows = append(rows, []string{"algorithm", value.Algorithm}, []string{"next", nextSigningStep(status)})
	}
	if !status.CDSDue.IsZero() {
		value.CDSDue = status.CDSDue
		rows = append(rows, []string{"cds from", formatTime(status.CDSDue)})
	}
	keys := [][]string{{"KEY", "TAG", "STAGE", "MADE", "NEXT STAGE"}}
	for _, k := range status.Keys {
		value.Keys = append(value.Keys, dnssecKeyJSON(k))
		keys = append(keys, []string{
			strings.ToUpper(string(k.Role)), fmt.Sprint(k.Tag), k.Stage, formatTime(k.Made), formatTime(k.Due),
		})
	}
	return consoleOf(c).Result(value, func(w io.Writer) {
		console.Table(w, rows)
		if status.Keys != nil {
			fmt.Fprintln(w)
			console.Table(w, keys)
		}
	})
}

func signingState(status signer.Signing) string {
	switch {
	case status.Expiry.IsZero():
		return "unsigned"
	case status.Presigned:
		return "presigned"
	case status.Leaving:
		return "leaving"
	}
	return "signed"
}

func nextSigningStep(status signer.Signing) string {
	switch {
	case status.AwaitsParent && status.Leaving:
		return "have the parent remove the DS record, then run `loko dnssec confirm`"
	case status.AwaitsParent:
		return "have the parent replace the DS record by what `loko ds` prints, then run `loko dnssec confirm`"
	}
	return "from " + formatTime(status.Due) + ", by `loko signer` or `loko dnssec resign`"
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
