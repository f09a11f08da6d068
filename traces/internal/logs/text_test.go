package logs

import (
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

var textLogs = []struct {
	name, format, log string
	skipped           int64
	want              []string
}{
	{"of every age", "bind", `31-Dec-2025 23:59:58.500 queries: info: client @0x7f 192.0.2.1#1/key k (a.test): view v: query: a.test IN A +SE(0)DK (192.0.2.53) [ECS 198.51.100.0/24/0]
Dec 31 23:59:59 pm-1 named[1]: client 2001:db8::1#2: query: . IN NS -
Jan  1 00:00:00 ns named[1]: client 192.0.2.1#1 (a.test): query (cache) 'a.test/A/IN' denied
<30>1 2026-01-01T01:00:01+01:00 ns named 1 - - client 192.0.2.2#3: query: a\032b.test CH TYPE65280 +
Jan  1 00:00:09 ns named[1]: 01-Jan-2026 00:00:02.000 XX+/192.0.2.3/old.test/MX/IN
`, 1, []string{"0s 192.0.2.1 a.test. A edns do", "500ms 2001:db8::1 . NS", `2.5s 192.0.2.2 a\ b.test. CH TYPE65280`, "3.5s 192.0.2.3 old.test. MX"}},
	{"with replies", "unbound", `[1772445601] unbound[1:0] info: 192.0.2.1 a.test. A IN
[1772445601] unbound[1:0] info: resolving a.test. A IN
[1772445601] unbound[1:0] info: 192.0.2.1 a.test. A IN NOERROR 0.000000 1 42
[1772445603] unbound[1:0] query: ::1 b.test. HTTPS IN
`, 2, []string{"0s 192.0.2.1 a.test. A", "2s ::1 b.test. HTTPS"}},
	{"of replies alone", "unbound", "Mar 02 10:00:00 h unbound: [1:0] reply: 192.0.2.1 a.test. A IN NOERROR 0.000000 1 42\n",
		0, []string{"0s 192.0.2.1 a.test. A"}},
	{"across New Year", "dnsmasq", `Dec 31 23:59:59 dnsmasq[4]: 7 192.0.2.1/9 query[type=65] a.test from 192.0.2.1
Dec 31 23:59:59 dnsmasq[4]: 7 192.0.2.1/9 forwarded a.test to 192.0.2.53
Dec 31 23:59:59 dnsmasq[4]: dnssec-query[DS] test to 192.0.2.53
Jan  1 00:00:01 dnsmasq[4]: auth[SOA] b.test from ::1
`, 2, []string{"0s 192.0.2.1 a.test. HTTPS", "2s ::1 b.test. SOA"}},
	{"without times", "coredns", ".:53\n\x1b[36mdns-1 |\x1b[0m " + `[INFO] [::1]:5 - 7 "A IN a.test. udp 57 false 512" NOERROR qr 66 0.1s
[INFO] 192.0.2.1:5 - 8 "MX IN b.test. tcp 57 true 65535" NOERROR qr 66 0.1s
`, 1, []string{"0s ::1 a.test. A", "1ms 192.0.2.1 b.test. MX edns do"}},
	{"from Docker", "coredns", `{"log":"[INFO] 192.0.2.1:5 - 7 \"A IN a.test. udp 57 false 1232\" NOERROR\n","time":"2026-03-02T10:00:00.25Z"}
{"log":"[INFO] 192.0.2.1:5 - 7 \"A IN b.test. udp 57 false 512\" NOERROR\n","time":"2026-03-02T10:00:01Z"}
`, 0, []string{"0s 192.0.2.1 a.test. A edns", "750ms 192.0.2.1 b.test. A"}},
	{"out of order", "zeek", "#separator \\x09\n#fields\tts\tid.orig_h\tquery\tqclass\tqtype\n" +
		"1772445609.5\t192.0.2.1\ta\\x07.test\t1\t28\n1772445602.0\t192.0.2.1\tb.test\t-\t-\n1772445601.0\t::1\t(empty)\t1\t2\n",
		1, []string{"0s ::1 . NS", `8.5s 192.0.2.1 a\007.test. AAAA`}},
	{"with either kind of time", "zeek-json", `{"ts":1772445601.5,"id.orig_h":"::1","query":"a.test","qtype":1,"answers":["x"]}
{"ts": "2026-03-02T10:00:02.000000Z", "id.orig_h": "::1", "query": "b.test", "qtype_name": "*"}
`, 0, []string{"0s ::1 a.test. A", "500ms ::1 b.test. ANY"}},
	{"exported, and of Resolver", "route53", `2026-03-02T10:00:01.000Z 1.0 2026-03-02T10:00:01Z Z1 a.test A NOERROR UDP FRA6 192.0.2.1 198.51.100.0/24
{"query_timestamp":"2026-03-02T10:00:04Z","query_name":"b.test.","query_type":"MX","query_class":"IN","srcaddr":"192.0.2.2"}
`, 0, []string{"0s 192.0.2.1 a.test. A edns", "3s 192.0.2.2 b.test. MX"}},
	{"of a resolver", "windows", `3/2/2026 11:59:59 PM 0E24 PACKET  00000001 UDP Rcv ::1   2de6   Q [0001   D   NOERROR] A   (1)a(4)test(0)
3/2/2026 11:59:59 PM 0E24 PACKET  00000001 UDP Snd 192.0.2.53 0001   Q [0000  NOERROR] A   (1)a(4)test(0)
3/2/2026 11:59:59 PM 0E24 PACKET  00000001 UDP Snd ::1   2de6 R Q [8081   DR  NOERROR] A   (1)a(4)test(0)
3/2/2026 11:59:59 PM 0E24 PACKET  00000001 UDP Rcv ::1   2de7   U [0028       NOERROR] SOA (4)test(0)
3/3/2026 12:00:01 AM 0E24 PACKET  00000001 TCP Rcv ::1   2de8   Q [0001   D   NOERROR] ALL (0)
`, 3, []string{"0s ::1 a.test. A", "2s ::1 . ANY"}},
	{"of both tools", "dnstap-text", `02-Mar-2026 10:00:01.000 CQ 192.0.2.1:9 -> 192.0.2.53:53 UDP 40b 0/25.test/IN/PTR
02-Mar-2026 10:00:01.100 RQ 192.0.2.53:9 -> 192.0.2.54:53 UDP 40b 0/25.test/IN/PTR
10:00:02.000000 AQ ::1 UDP 40b "b.test." IN MX
`, 1, []string{"0s 192.0.2.1 0/25.test. PTR", "1s ::1 b.test. MX"}},
	{"with a reply", "nfsdump", `1000000000.000000 31.0320 30.0801 U C3 a1 6 read fh ab01 off 2000 count 1000 con = XXX len = XXX
1000000000.100000 30.0801 31.0320 U R3 a1 6 read OK ftype 1 count 1000 eof 0 status=XXX
1000000000.200000 32.0320 30.0801 T C3 a2 7 write fh ab02 off 0 count 10 stable U con = XXX len = XXX
`, 1, []string{"0s 31 ab01 read 8192+4096", "200ms 32 ab02 write 0+16"}},
	{"from a spreadsheet", "csv", `Queries in March
Date;Time;"Client IP";Query Name;Type;Region
02.03.2026;10:00:00,5;192.0.2.1;" a.test";aaaa;"eu; west"
;;;;;
02.03.2026;10:00:02;192.0.2.1;b.test;15;
`, 1, []string{"0s 192.0.2.1 eu; west a.test. AAAA", "1.5s 192.0.2.1 b.test. MX"}},
	{"with days for times", "csv", "time,qname\n46083.25,a.test\n46083.5,b.test\n", 0, []string{"0s a.test. A", "6h0m0s b.test. A"}},
	{"with comments", "dnsperf", "; a list\na.test A\n\nb.test.\tmx ; mail\na..test A\n", 1, []string{"0s a.test. A", "1ms b.test. MX"}},
}

func TestTextFormats(t *testing.T) {
	encodings := []encoding.Encoding{
		encoding.Nop, unicode.UTF8BOM,
		unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
		utf32.UTF32(utf32.BigEndian, utf32.UseBOM),
	}
	for _, c := range textLogs {
		t.Run(c.format+" "+c.name, func(t *testing.T) {
			for _, enc := range encodings {
				for _, end := range []string{"\n", "\r\n", "\r"} {
					content, err := enc.NewEncoder().String(strings.ReplaceAll(c.log, "\n", end))
					succeed(t, err)
					if s := expect(t, []byte(content), c.format, c.want...); s.Skipped != c.skipped || warns(s, "truncated") {
						t.Fatalf("%v, %q: got %+v, want %d skipped", enc, end, s, c.skipped)
					}
				}
			}
		})
	}
}

func TestTimesInEachLocale(t *testing.T) {
	const query = " 0E24 PACKET 01 UDP Rcv ::1 2de6 Q [0001 D NOERROR] A (0)\n"
	for _, c := range [][3]string{
		{"3/6/2026 11:59:59 AM", "3/6/2026 12:00:01 PM", "2s"},
		{"03/06/2026 23:59:59", "04/06/2026 00:00:01", "2s"},
		{"03/06/2026 23:59:59", "03/07/2026 00:00:01", "2s"},
		{"12/06/2026 11:59:59 p.m.", "13/06/2026 12:00:01 a.m.", "2s"},
		{"30-6-2026 23:59:59", "1-7-2026 00:00:01", "2s"},
		{"30.6.2026 23.59.59", "1.7.2026 0.00.01", "2s"},
		{"30. 6. 2026 23:59:59", "1. 7. 2026 0:00:01", "2s"},
		{"2026. 06. 30. 23:59:59", "2026. 07. 01. 0:00:01", "2s"},
		{"2026-06-30 오후 11:59:59", "2026-07-01 오전 12:00:01", "2s"},
		{"2026/6/30 \xa4\x55\xa4\xc8 11:59:59", "2026/7/1 \xa4\x57\xa4\xc8 12:00:01", "2s"},
		{"20260630 23:59:59", "20260701 00:00:01", "2s"},
		{"Feb 29 10:00:00", "Mar  1 10:00:00", "24h0m0s"},
	} {
		expect(t, []byte(c[0]+query+c[1]+query), "windows", "0s ::1 . A", c[2]+" ::1 . A")
	}
}
