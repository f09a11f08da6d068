package logs

import (
	"bufio"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gopacket/gopacket/layers"
	"github.com/miekg/dns"

	"github.com/loko-dns/loko/traces/internal/event"
	"github.com/loko-dns/loko/traces/internal/logs/record"
	"github.com/loko-dns/loko/traces/internal/logs/stamp"
	"github.com/loko-dns/loko/traces/internal/logs/text"
)

// [FuzzOpen] reaches a format only through detection. This names it.
func FuzzTextFormat(f *testing.F) {
	formats := text.Formats()
	for i, format := range formats {
		seeded := false
		for _, c := range textLogs {
			if c.format == format {
				f.Add(uint8(i), c.log)
				seeded = true
			}
		}
		if !seeded {
			f.Fatalf("textLogs has no log of %s", format)
		}
	}
	f.Fuzz(func(t *testing.T, format uint8, log string) {
		clock := stamp.NewClock(time.Unix(1_800_000_000, 0))
		r := text.NewReader(bufio.NewReader(strings.NewReader(log)), formats[int(format)%len(formats)], &clock)
		for rec := new(record.Record); r.Read(rec) == nil; {
			switch {
			case !rec.Role.HasQuery():
			case rec.Kind != event.Query:
				if rec.Offset < 0 || rec.Size < 0 || rec.Offset+rec.Size < 0 {
					t.Fatalf("%+v is outside any file", rec)
				}
			default:
				// A replay sends the query, so it must survive the wire as it is spelled.
				var m dns.Msg
				if wire, err := new(dns.Msg).SetQuestion(rec.Name, rec.Type).Pack(); err != nil || m.Unpack(wire) != nil || m.Question[0].Name != rec.Name {
					t.Fatalf("%+v was sent as %v, %v", rec, m.Question, err)
				}
			}
		}
	})
}

func FuzzTime(f *testing.F) {
	layouts := []string{
		time.RFC3339Nano, "02-Jan-2006 15:04:05.999999999 -0700", "January 2, 2006 3:04:05.999999999 PM -07:00", "2.1.2006 15:04:05,999999999 -0700",
	}
	f.Add("Mar  2 10:00:00", uint32(1_800_000_000), uint32(5), int8(-22))
	f.Add("13/6/2026 12:00:01 a.m.", uint32(0), uint32(0), int8(0))
	f.Fuzz(func(t *testing.T, earlier string, seconds, nanoseconds uint32, quarters int8) {
		clock := stamp.NewClock(time.Unix(1_800_000_000, 0))
		if at, ok := clock.Parse(earlier); ok && (at < -int64(366*24*time.Hour) || time.Unix(0, at).Year() > 2201) {
			t.Fatalf("%q was read as %v", earlier, time.Unix(0, at))
		}
		// Whatever came before, a full time is read as package time wrote it.
		want := time.Unix(int64(seconds)+2*24*3600, int64(nanoseconds)).In(time.FixedZone("", int(quarters)%57*15*60))
		for _, layout := range layouts {
			if at, ok := clock.Parse(want.Format(layout)); !ok || at != want.UnixNano() {
				t.Fatalf("%s was read as %v", want.Format(layout), time.Unix(0, at).UTC())
			}
		}
	})
}

// The message is put in a sound capture, which [FuzzOpen] would mostly break.
func FuzzCapturedMessage(f *testing.F) {
	f.Add(message(f, "a.test.", false))
	f.Fuzz(func(t *testing.T, wire []byte) {
		if len(wire) > dns.DefaultMsgSize {
			t.Skip("too long for the packet")
		}
		got, _, _ := readBytes(captures(t, layers.LinkTypeRaw, udp(t, 999, 53, wire))["pcap"])
		var m dns.Msg
		if m.Unpack(wire) != nil || m.Response || m.Opcode != dns.OpcodeQuery || len(m.Question) != 1 || len(m.Answer)+len(m.Ns) > 0 || len(m.Extra) > 1 {
			return
		}
		if again, err := m.Pack(); err != nil || len(again) != len(wire) {
			return // miekg/dns has passed over a fault
		}
		q, opt := m.Question[0], m.IsEdns0()
		want := brief(event.Event{Client: "192.0.2.1", Name: q.Name, Type: q.Qtype, Class: q.Qclass, EDNS: opt != nil, DNSSEC: opt != nil && opt.Do()})
		if !slices.Equal(got, []string{want}) {
			t.Fatalf("got %q, want %q", got, want)
		}
	})
}
