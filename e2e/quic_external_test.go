//go:build external && linux

package e2e

import (
	"encoding/json"
	"strings"
	"testing"
)

func TestQUICWarningIsJSON(t *testing.T) {
	t.Parallel()
	p := newEncryptedProxy(t, "--log-format", "json")
	// quic-go warns as it does of small buffers when it cannot learn their size.
	p.Launcher = []string{"strace", "-Dfqq", "-o", "/dev/null", "-e", "trace=getsockopt", "-e", "inject=getsockopt:error=EINVAL"}
	p.Launch()
	p.Await("UDP-Buffer-Sizes")
	for line := range strings.Lines(p.Log()) {
		var entry struct{ Level string }
		if !strings.Contains(line, "UDP-Buffer-Sizes") {
			continue
		}
		if err := json.Unmarshal([]byte(line), &entry); err != nil || entry.Level != "WARN" {
			t.Errorf("%q: %v", line, err)
		}
	}
}
