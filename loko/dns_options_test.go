package loko

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/loko-dns/loko/loko/internal/dns/frontend"
)

func TestOnlyAChangedRateLimitCountsAnew(t *testing.T) {
	var p frontend.Protocol
	for _, step := range []struct {
		rate, slip   int
		kept, faulty bool
	}{{5, 2, false, false}, {5, 2, true, false}, {-1, 2, true, true}, {5, 1, false, false}, {6, 1, false, false}} {
		before := p.Limiter
		err := DNSOptions{RateLimit: step.rate, RateLimitSlip: step.slip}.update(&p)
		if (p.Limiter == before) != step.kept || (err != nil) != step.faulty {
			t.Errorf("%+v: %v", step, err)
		}
	}
}

func TestCookieSecretsAreReadAgain(t *testing.T) {
	o := DNSOptions{CookieSecretFile: filepath.Join(t.TempDir(), "secret")}
	var p frontend.Protocol
	for _, digit := range []string{"1", "2", "z"} {
		if err := os.WriteFile(o.CookieSecretFile, []byte(strings.Repeat(digit, 32)), 0o600); err != nil {
			t.Fatal(err)
		}
		before, faulty := p.Cookies, digit == "z"
		if err := o.update(&p); (err != nil) != faulty || slices.Equal(p.Cookies, before) != faulty {
			t.Errorf("a secret of %ss: %v", digit, err)
		}
	}
}
