package zonefile

import (
	"strings"
	"testing"
)

// The external tests have these programs' real output.
func TestTheOutputOfATransfer(t *testing.T) {
	const (
		dig   = "\n; <<>> DiG 9.18 <<>> @192.0.2.1 example. AXFR\n;; global options: +cmd\n"
		kdig  = ";; AXFR for example.\n"
		soa   = "example.\t60\tIN\tSOA\tns.example.net. admin.example. 1 2 3 4 5\n"
		start = soa + "example.\t60\tIN\tNS\tns.example.net.\n"
		tsig  = "k.example.\t0\tANY\tTSIG\thmac-sha256. 1 300 3 bWFj 7 NOERROR 0 \n"
		split = "k. 0 ANY TSIG hmac-sha256. 1 300 3 (\n\tbWFj ) 7 NOERROR 0\n"
		retry = ";; communications error to 192.0.2.1#53: end of file\n"
	)
	want := mustRead(t, start).Digest
	for text, fault := range map[string]string{
		dig + start + tsig + soa + split:                 "",
		kdig + start + soa + tsig + ";; Received 99 B\n": "",
		dig + start + retry + start + soa:                "",
		dig + start + ";; XFR size: 3 records\n":         "",
		"; Transfers: see dig axfr\n" + start:            "",

		dig + start:                         ":5: the transfer was cut off before its closing SOA",
		kdig + start + ";; Received 99 B\n": "cut off before",
		"; <<>> DiG 9.18 <<>> example. ixfr=1\n" + soa + ";; XFR size: 1 records\n": ":1: an IXFR",
		";; IXFR for example.\n" + soa:                                              ":1: an IXFR",
		start + tsig:                                                                "cut off before",
		start + retry + start + retry:                                               "failed or was cut off",
		kdig + ";; Received 0 B\n":                                                  "failed or was cut off",
		dig + start + soa + "; Transfer failed.\n":                                  `:7: the transfer failed, with "Transfer failed."`,
		";; Couldn't verify signature: x\n" + start + soa:                           ":1: the transfer failed",
	} {
		for _, saved := range []string{text, byteOrderMark + strings.ReplaceAll(text, "\n", "\r\n")} {
			if fault != "" {
				wantProblems(t, problems(t, saved), fault)
			} else if z := mustRead(t, saved); z.Digest != want {
				t.Errorf("%q was read as\n%s", saved, export(t, z))
			}
		}
	}
}
