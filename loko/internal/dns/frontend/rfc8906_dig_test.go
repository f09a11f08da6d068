//go:build external

package frontend

import (
	"net"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/loko-dns/loko/internal/testing/zonetest"
)

func TestRFC8906WithDig(t *testing.T) {
	runRFC8906(t, func(t *testing.T, addr string, args []string) string {
		host, port, _ := net.SplitHostPort(addr)
		common := []string{"-r", "@" + host, "-p", port, "+nocookie", "+noad", "+norec", "+noauthority"}
		output, err := exec.Command("dig", slices.Concat(common, args, []string{zonetest.Origin})...).CombinedOutput()
		if err != nil {
			t.Fatalf("%v\n%s", err, output)
		}
		all := func(pattern string) (words string) {
			for _, match := range regexp.MustCompile("(?m)"+pattern).FindAllStringSubmatch(string(output), -1) {
				words += " " + strings.Join(match[1:], " ")
			}
			return words
		}
		return strings.Replace(all(`opcode: (RESERVED\d+)`), "RESERVED", "opcode", 1) + all(`status: (\w+)`) + all(headerFlags.String()) +
			" |" + all(`^example\.\s+\d+\s+IN\s+(\w+)`) +
			" |" + all(`^; EDNS: version: (\d+), flags:(.*?);(?: (MBZ))?`) + all(`^; (CLIENT-SUBNET|COOKIE|NSID|EXPIRE|OPT=\d+)`)
	})
}
