package e2e

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/loko-dns/loko/e2e/internal/lab"
)

// hasState returns an error unless the state in `loko status` begins with one of some words.
func hasState(p *lab.Proxy, states ...string) error {
	status := p.Home.Run("status", "--server", p.URL())
	if !regexp.MustCompile(`(?m)^state +(` + strings.Join(states, "|") + `)`).MatchString(status) {
		return fmt.Errorf("the state should be one of %q:\n%s", states, status)
	}
	return nil
}

func awaitConnected(t *testing.T, p *lab.Proxy) {
	t.Helper()
	lab.Eventually(t, func() error { return hasState(p, "connected", "root") })
}
