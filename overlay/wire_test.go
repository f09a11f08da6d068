package overlay

import (
	"bufio"
	"bytes"
	"errors"
	"os"
	"reflect"
	"regexp"
	"testing"
	"time"
)

type lettersMessage = Message[string, string]

func encode(t testing.TB, m lettersMessage) []byte {
	var wire bytes.Buffer
	if err := m.Encode(&wire, letters{}); err != nil {
		t.Fatal(err)
	}
	return wire.Bytes()
}

func decode(wire []byte) (lettersMessage, error) {
	return DecodeMessage(bufio.NewReader(bytes.NewReader(wire)), letters{})
}

func roundTrip(t testing.TB, m lettersMessage) lettersMessage {
	decoded, err := decode(encode(t, m))
	if err != nil {
		t.Fatalf("%v: %v", m, err)
	}
	return decoded
}

// samples has every kind of message, with no field zero.
func samples() []lettersMessage {
	v, id, s := letters{}.Describe("a").Version, named("x"), Stamp{1 << 32, 9}
	var all []lettersMessage
	for _, b := range []body{
		&attach{[]holding{{id, v}}}, &heartbeat{1, 2}, &release{}, &confirm{1, true}, &subscribe{v},
		&unsubscribe{}, &backup{true}, &hostLost{}, &renewal{true, 1, 2, 3, 4, []ID{id}, true, true}, &reset{},
		&void{1}, &push{true, 2}, &subscribed{true}, &backedUp{v, true}, &poll{1, need{true, s, forever, 2}, v, 3},
		&pollReply{1, 2, true, s, Stamp{3, 4}, 0}, &submit{1, time.Second}, &outcome{1, &Refusal{7, "no"}, id},
		&offer{1}, &offerReply{1, true, v}, &handover{}, &claim{[]holding{{id, v}}}, &wanted{v}, &found{},
		&join{1, gathering, 2}, &joined{1}, &regions{"eu", []string{"eu", "us"}}, &trail{1, v}, &bunch{1, 2, true},
		&appeal{[]Link{1, 300}, v}, &ruling{[]Link{1}, v, unsupported, []byte("so")}, &resync{v}, &forked{id, v}, &recheck{v},
		&probation{Probation{id, named("y"), true, Unconfirmed, 1}, 2, 3}, &extraPoll{1, need{true, s, forever, 2}, v, 3},
		&pollDeclined{1}, &pollReply{1, 2, true, s, Stamp{3, 4}, 300},
		&excerptRequest{1, true, 2, 3, "who", true}, &excerptReply{1, 2, true, 3, []byte("me")},
	} {
		whole, updates := delta[string, string]{whole: true, state: "abH"}, delta[string, string]{from: v, updates: []string{"b", "E"}}
		var parts []part[string, string]
		switch b.(type) {
		case *join, *joined:
			parts = []part[string, string]{{id, whole}, {named("y"), updates}}
		}
		all = append(all, lettersMessage{s, id, b, whole, parts}, lettersMessage{s, id, b, updates, parts})
	}
	return all
}

func TestWireRoundTrip(t *testing.T) {
	seen := map[byte]bool{}
	for _, m := range samples() {
		if got := roundTrip(t, m); !reflect.DeepEqual(got, m) {
			t.Errorf("%v: %+v came back as %+v", m, m.body, got.body)
		}
		wire := encode(t, m)
		seen[wire[0]] = true
		for n := range wire {
			if _, err := decode(wire[:n]); err == nil {
				t.Errorf("%v: its first %d bytes passed for a message", m, n)
			}
		}
	}
	if len(seen) != len(kinds) {
		t.Errorf("the samples cover %d of %d kinds", len(seen), len(kinds))
	}
}

func TestOutcomesSurviveTheWire(t *testing.T) {
	for _, want := range outcomes {
		if got := roundTrip(t, lettersMessage{body: &outcome{err: want}}).body.(*outcome).err; !errors.Is(got, want) {
			t.Errorf("%v came back as %v", want, got)
		}
	}
}

// FuzzDecodeMessage also hands what it decodes to a node, from either side.
func FuzzDecodeMessage(f *testing.F) {
	for _, m := range samples() {
		f.Add(encode(f, m))
	}
	f.Fuzz(func(t *testing.T, wire []byte) {
		m, err := decode(wire)
		if err != nil {
			return
		}
		if again := roundTrip(t, m); !reflect.DeepEqual(again, m) {
			t.Fatalf("%+v came back as %+v", m.body, again.body)
		}
		for link := Link(1); link <= 2; link++ {
			s := chain(t)
			s.nodes["b"].Receive(link, m)
			s.play("read c1 b x fresh\nupdate c1 c x z\n")
		}
	})
}

// chain returns a over b over c, where link 1 is b's parent and 2 its child.
func chain(t *testing.T) *stage {
	s := newStage(t)
	s.play("root a\nattach b a\nattach c b\nupdate c1 c x a\nread c1 c x fresh 5\n")
	return s
}

func TestMessagesOutOfTurnDropTheLink(t *testing.T) {
	for link, bodies := range map[Link][]body{
		1: {nil, &attach{}, &heartbeat{}, &release{}, &confirm{}, &subscribe{}, &backup{}, &hostLost{}},
		2: {nil, &attach{}, &renewal{}, &reset{}, &void{}, &push{}, &subscribed{}, &backedUp{}},
	} {
		for _, b := range bodies {
			n := chain(t).nodes["b"]
			n.Receive(link, lettersMessage{body: b})
			if drops := n.Flush().Drops; len(drops) != 1 || drops[0].Link != link || !errors.Is(drops[0].Err, errProtocol) {
				t.Errorf("%T on link %d: drops are %v", b, link, drops)
			}
		}
	}
}

func TestThePackageCommentListsEveryMessage(t *testing.T) {
	doc, err := os.ReadFile("doc.go")
	if err != nil {
		t.Fatal(err)
	}
	for _, blank := range kinds {
		kind := lettersMessage{body: blank()}.Kind()
		if !regexp.MustCompile(`[↑↓↕] ` + kind + ` `).Match(doc) {
			t.Errorf("doc.go does not explain %s", kind)
		}
	}
}
