//go:build external

package e2e

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/miekg/dns"

	"github.com/loko-dns/loko/e2e/internal/lab"
	"github.com/loko-dns/loko/loko"
	"github.com/loko-dns/loko/signer"
)

// gauge returns the value of a metric that has no labels.
func gauge(t *testing.T, p *lab.Proxy, name string) float64 {
	t.Helper()
	response, err := http.Get(p.URL() + "/metrics")
	must(t, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	must(t, err)
	match := regexp.MustCompile(`(?m)^` + name + ` (\S+)$`).FindSubmatch(text)
	if match == nil {
		t.Fatalf("there is no metric %s", name)
	}
	value, err := strconv.ParseFloat(string(match[1]), 64)
	must(t, err)
	return value
}

// resignWithWrongClock signs all of example.com again. Go reads the clock without libc, so faketime cannot do it.
func resignWithWrongClock(t *testing.T, root *lab.Proxy, offset time.Duration) {
	wrong := time.Now().Add(offset)
	synctest.Test(t, func(t *testing.T) {
		time.Sleep(time.Until(wrong))
		keys, err := signer.OpenKeys(filepath.Join(root.Home.Dir, "keys"))
		must(t, err)
		transport := &http.Transport{DisableKeepAlives: true} // an idle connection would stop the bubble from ending
		client, err := loko.NewClient(root.URL(), loko.ClientOptions{HTTPClient: &http.Client{Transport: transport}})
		must(t, err)
		defer client.Close()
		owner := signer.New(keys, client)
		_, err = owner.StopSigning(t.Context(), "example.com")
		must(t, err)
		_, err = owner.StartSigning(t.Context(), "example.com", signer.DefaultAlgorithm)
		must(t, err)
	})
}

func validates(t *testing.T, p *lab.Proxy, name string, rrtype uint16) error {
	ds, err := dns.NewRR(p.Home.Run("ds", "example.com"))
	must(t, err)
	if verdict := delv(t, p, ds.(*dns.DS), name, rrtype); !strings.Contains(verdict, "; fully validated") {
		return fmt.Errorf("delv says:\n%s", verdict)
	}
	return nil
}

func TestAWrongClockIsReportedAndMended(t *testing.T) {
	t.Parallel()
	const days = 24 * time.Hour
	for _, c := range []struct {
		name, warning string
		offset        time.Duration
		daemon        bool
	}{
		{"ahead, resign", "not valid until", 40 * days, false},
		{"ahead, signer", "not valid until", 40 * days, true},
		{"behind, signer", "expiring since", -40 * days, true},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			home, root := foundExample(t)
			resignWithWrongClock(t, root, c.offset)
			if validates(t, root, "example.com.", dns.TypeNS) == nil {
				t.Fatal("the wrong clock did no harm")
			}
			valid := func() bool {
				now := float64(time.Now().Unix())
				return gauge(t, root, "loko_signature_inception_timestamp_seconds") < now &&
					gauge(t, root, "loko_signature_expiry_timestamp_seconds") > now
			}
			for _, command := range []string{"set new.example.com TXT x", "dnssec status example.com", "status"} {
				wantText(t, home.Try(strings.Fields(command)...).Stderr, c.warning)
			}
			must(t, checkFinds(root, "signatures example.com."))
			root.Await(c.warning)
			if valid() {
				t.Error("the metrics show no fault")
			}

			if c.daemon {
				startSigner(t, home, root)
			} else {
				home.Run("dnssec", "resign", "example.com")
			}
			awaitFindings(t, root)
			must(t, validates(t, root, "example.com.", dns.TypeNS))
			root.Await("valid again")
			if !valid() {
				t.Error("the metrics still show a fault")
			}
		})
	}
}

func TestCDSComesOnceTheZoneIsSignedEverywhere(t *testing.T) {
	t.Parallel()
	home := lab.NewHome(t)
	file := lab.WriteFile(t, "example.com.zone", "$TTL 2\n@ SOA ns.example.net. admin 1 2 2 1000 2\n@ NS ns.example.net.\n")
	root := home.Found("root", file)
	wantText(t, home.Run("dnssec", "on", "example.com"), "cds from")
	must(t, root.Answers("example.com.", dns.TypeCDS))
	startSigner(t, home, root)
	lab.Eventually(t, func() error {
		if root.Answers("example.com.", dns.TypeCDS) == nil {
			return errors.New("there is no CDS yet")
		}
		return validates(t, root, "example.com.", dns.TypeCDS)
	})
}
