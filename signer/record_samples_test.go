package signer_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/loko-dns/loko/internal/dnsdata/rdata"
	"github.com/loko-dns/loko/internal/dnsdata/rrset"
	"github.com/loko-dns/loko/internal/testing/proxytest"
	"github.com/loko-dns/loko/internal/testing/recordtest"
	"github.com/loko-dns/loko/loko"
	"github.com/loko-dns/loko/signer"
)

// startForSamples returns a daemon, and the address that its zones are transferred from.
func startForSamples(t *testing.T, c signer.DaemonConfig) (r *daemonRig, transfers string) {
	tree := proxytest.New(t, func(c *loko.ProxyConfig) {
		c.DNSOptions.AllowTransfer = []string{"127.0.0.1"}
	})
	tree.Apply("dyn.example", dynZone)
	c.TSIGKeys = []string{recordtest.KeyName + ":" + recordtest.KeySecret}
	r = &daemonRig{Tree: tree, t: t, edge: tree.Root}
	return r.start(c), fmt.Sprint(tree.Root.DNSAddrs()[0])
}

func TestSamplesByUpdate(t *testing.T) {
	t.Parallel()
	grant := signer.Grant{Key: recordtest.KeyName, Names: []string{"**.example"}, Types: []string{"any"}}
	r, transfers := startForSamples(t, signer.DaemonConfig{Allow: []signer.Grant{grant}})
	recordtest.Update(t, "dyn.example.", r.addr, transfers)
}

func TestSamplesFromAPrimary(t *testing.T) {
	t.Parallel()
	primary, bad := recordtest.Primary(t), recordtest.Where(recordtest.FailsTransfer)
	follow := []signer.FollowedZone{{Zone: recordtest.GoodZone, Primary: primary, Key: recordtest.KeyName}}
	for _, s := range bad {
		follow = append(follow, signer.FollowedZone{Zone: s.OwnZone(), Primary: primary})
	}
	r, transfers := startForSamples(t, signer.DaemonConfig{Follow: follow})
	proxytest.Eventually(t, func() error {
		return recordtest.Serves(transfers, recordtest.GoodZone, recordtest.Where(recordtest.Transfers))
	})
	for _, s := range bad {
		proxytest.Eventually(t, func() error {
			for line := range strings.Lines(r.log.String()) {
				if strings.Contains(line, "zone="+s.OwnZone()) && strings.Contains(line, rrset.Mnemonic(s.Type)+" record: ") {
					return nil
				}
			}
			return fmt.Errorf("%v: its fault is not logged", s)
		})
		if _, err := r.Root.Client.Zone(t.Context(), s.OwnZone(), strict); !errors.Is(err, loko.ErrNoZone) {
			t.Errorf("%v: looking for its zone gives the error %v", s, err)
		}
	}
}

func TestBadSamplesByCommand(t *testing.T) {
	t.Parallel()
	tree := proxytest.New(t)
	tree.Apply("example.com", zoneText(1, `www SSHFP 4 9 00`))
	owner, ctx := tree.Root.Signer, t.Context()
	for _, s := range recordtest.Where(func(s recordtest.Sample) bool { return !s.Good && s.Data != nil }) {
		data := []string{fmt.Sprintf(`\# %d %x`, len(s.Data), s.Data)}
		if !rdata.IsText(s.Type) {
			data[0] = s.Text
		}
		_, err := owner.Add(ctx, signer.Record{Name: s.Owner("example.com."), Type: rrset.Mnemonic(s.Type), Data: data})
		if err == nil || !strings.Contains(err.Error(), " record: ") && !strings.Contains(err.Error(), "from signing") {
			t.Errorf("%v: got %v", s, err)
		}
	}
	_, err := owner.Set(ctx, record("*.example.com NS ns.example.net."))
	if err == nil || !strings.Contains(err.Error(), "is a wildcard") {
		t.Errorf("a wildcard NS gives %v", err)
	}
	_, err = owner.Steer(ctx, signer.Candidate{Name: "www.example.com", Type: "SSHFP", Data: [][]string{{"4 2 00"}}, Weight: 1})
	if err == nil || !strings.Contains(err.Error(), "hexadecimal digits") {
		t.Errorf("a bad candidate gives %v", err)
	}
}
