package overlay

import (
	"bytes"
	"cmp"
	"errors"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
)

var rewrite = flag.Bool("rewrite", false, "replace the expected output in testdata")

// TestScripts runs the files in testdata. A line is a # comment, a command (see
// [stage.do]) or, if indented, what the command before it must print.
func TestScripts(t *testing.T) {
	files, err := filepath.Glob("testdata/*.txt")
	if len(files) == 0 {
		t.Fatal("no scripts: ", err)
	}
	for _, file := range files {
		t.Run(filepath.Base(file), func(t *testing.T) {
			want, err := os.ReadFile(file)
			if err != nil {
				t.Fatal(err)
			}
			got := newStage(t).play(string(want))
			if *rewrite {
				err = os.WriteFile(file, []byte(got), 0o600)
			} else if got != strings.ReplaceAll(string(want), "\r", "") {
				err = fmt.Errorf("the script ran as:\n%s", got)
			}
			if err != nil {
				t.Fatal(err)
			}
		})
	}
}

// A stage is nodes with instant disks, on links that are instant unless held.
type stage struct {
	*testing.T
	config   Config[string, string]
	now      time.Duration
	names    []string
	nodes    map[string]*Node[string, string]
	links    [][2]string // link i+1 joins a child and its parent
	flying   []flight
	held     map[string]bool // by "from>to"
	clients  []string        // by request
	stamps   map[string]Stamp
	shown    []string // the kinds of message to print
	backup   map[ID]string
	failing  string // the proxy whose writes fail
	messages int
	out      strings.Builder
}

type flight struct {
	from, to string
	Send[string, string]
}

func newStage(t *testing.T) *stage {
	return &stage{
		T: t, config: Config[string, string]{Type: letters{}, Excerpter: letters{}},
		nodes: map[string]*Node[string, string]{}, held: map[string]bool{}, stamps: map[string]Stamp{},
	}
}

func (s *stage) print(format string, args ...any) { fmt.Fprintf(&s.out, "    "+format+"\n", args...) }

func (s *stage) play(script string) string {
	for line := range strings.Lines(script) {
		if strings.HasPrefix(line, " ") {
			continue
		}
		s.out.WriteString(strings.TrimSpace(line) + "\n")
		if words := strings.Fields(line); len(words) > 0 && words[0] != "#" {
			s.do(words[0], words[1:])
			s.settle()
		}
	}
	return s.out.String()
}

var levels = map[string]Level{"linearizable": Linearizable, "cluster": Cluster, "fresh": Fresh, "local": Local, "bounded": Bounded}

func (s *stage) do(command string, args []string) {
	switch command {
	case "set": // SETTING N, for proxies yet to start
		n, m := s.number(args[1]), &s.config.Migration
		map[string]func(){
			"cache": func() { s.config.CacheLimit = n }, "max-hosted": func() { m.MaxHosted = n }, "max-size": func() { m.MaxSize = int64(n) },
		}[args[0]]()
	case "heal": // have proxies that are yet to start heal forks
		s.config.Arbiter = letters{}
	case "root": // PROXY
		s.start(args[0]).Lead(1, 0)
	case "back-up": // ROOT
		s.backup = map[ID]string{}
		for id, r := range s.nodes[args[0]].replicas {
			s.backup[id] = r.state
		}
	case "restore": // ROOT SECONDS: restart from the backup, and wait so long for later states
		delete(s.nodes, args[0])
		s.names = slices.DeleteFunc(s.names, func(name string) bool { return name == args[0] })
		for i, ends := range s.links {
			if ends[1] == args[0] {
				s.nodes[ends[0]].Disconnect(Link(i + 1))
			}
		}
		n := s.start(args[0])
		for id, state := range s.backup {
			n.Restore(id, state, nil)
		}
		n.Lead(2, 0)
		n.Recover(time.Duration(s.number(args[1])) * time.Second)
	case "elect": // PROXY: lead a group, with the backup as its log
		n := s.start(args[0])
		for id, state := range s.backup {
			n.Restore(id, state, nil)
		}
		n.Lead(2, n.config.Lease)
		n.LimitLease(s.now)
	case "confirm": // ROOT: its group says that it still leads
		s.nodes[args[0]].LimitLease(s.now)
	case "fail-writes": // PROXY
		s.failing = args[0]
	case "region": // REGION, for proxies yet to start
		s.config.Region = args[0]
	case "attach", "attach-old": // CHILD PARENT
		s.links = append(s.links, [2]string(args))
		link := Link(len(s.links))
		s.nodes[args[1]].Adopt(link)
		if s.start(args[0]).Attach(link); command == "attach" {
			revision := transactionRevision
			if s.config.Arbiter != nil {
				revision = lineageRevision
			}
			s.nodes[args[0]].ExtendTo(link, revision)
			s.nodes[args[1]].ExtendTo(link, revision)
		}
	case "pace": // the link that was made last
		for _, name := range s.links[len(s.links)-1] {
			s.nodes[name].ExtendTo(Link(len(s.links)), pacingRevision)
		}
	case "transact": // CLIENT PROXY [OBJECT UPDATE]...
		t := Transaction[string]{Request: s.request(args[0])}
		for part := range slices.Chunk(args[2:], 2) {
			t.Objects, t.Updates = append(t.Objects, named(part[0])), append(t.Updates, part[1])
		}
		s.nodes[args[1]].SubmitAll(t)
	case "read-all": // CLIENT PROXY OBJECT OBJECT
		s.nodes[args[1]].ReadAll(s.request(args[0]), []ID{named(args[2]), named(args[3])}, 0)
	case "read-after": // CLIENT PROXY OBJECT SEEN-OBJECT SEEN-STATE
		s.nodes[args[1]].ReadAfter(Read{Request: s.request(args[0]), Object: named(args[2])}, pastOf(args[3:]))
	case "update-after": // CLIENT PROXY OBJECT UPDATE SEEN-OBJECT SEEN-STATE
		s.nodes[args[1]].SubmitAfter(Submission[string]{Request: s.request(args[0]), Object: named(args[2]), Update: args[3]}, pastOf(args[4:]))
	case "forge": // CHILD OBJECT STATE: answer its parent's poll as if the state were committed
		n := s.nodes[args[0]]
		n.copies.install(n.replica(named(args[1])), n.describe(args[2]), nil)
	case "detach": // PROXY
		s.nodes[args[0]].Detach()
	case "locate": // CLIENT PROXY OBJECT
		s.nodes[args[1]].Locate(s.request(args[0]), named(args[2]), 0)
	case "read": // CLIENT PROXY OBJECT LEVEL [READERS]
		s.nodes[args[1]].Read(Read{
			Request: s.request(args[0]), Object: named(args[2]), Level: levels[args[3]], Bound: time.Minute,
			After: s.stamps[args[0]], Clients: s.number(append(args, "1")[4]),
		})
	case "ask": // CLIENT PROXY OBJECT LEVEL QUESTION
		s.nodes[args[1]].ReadExcerpt(Read{Request: s.request(args[0]), Object: named(args[2]), Level: levels[args[3]]}, args[4])
	case "read-briefly": // CLIENT PROXY OBJECT LEVEL: give up after half a second
		s.nodes[args[1]].Read(Read{
			Request: s.request(args[0]), Object: named(args[2]), Level: levels[args[3]], Timeout: time.Second / 2,
		})
	case "update": // CLIENT PROXY OBJECT UPDATE
		s.nodes[args[1]].Submit(Submission[string]{Request: s.request(args[0]), Object: named(args[2]), Update: args[3], After: s.stamps[args[0]]})
	case "fill": // ROOT N: make so many objects that are everywhere
		for i := range s.number(args[1]) {
			s.nodes[args[0]].Submit(Submission[string]{Object: named(strconv.Itoa(i)), Update: "E"})
		}
	case "hold", "free": // FROM>TO, KIND or "replies" to polls...
		for _, way := range args {
			s.held[way] = command == "hold"
		}
	case "wait": // SECONDS
		for end := s.now + time.Duration(s.number(args[0]))*time.Second; s.now < end; s.now += 100 * time.Millisecond {
			s.settle()
		}
	case "tick": // MILLISECONDS
		s.now += time.Duration(s.number(args[0])) * time.Millisecond
	case "show": // KIND..., of messages, or "waits" or "writes"
		s.shown = args
	case "count": // the messages since the last count
		s.print("%d messages", s.messages)
		s.messages = 0
	case "copies": // OBJECT
		for _, name := range s.names {
			for id, h := range s.nodes[name].Holdings() {
				if id == named(args[0]) {
					s.print("%s: version %d%s%s", name, h.Version.Number,
						map[bool]string{true: ", host"}[h.Hosted], map[bool]string{true: ", subscribed"}[h.Subscribed])
				}
			}
		}
	default:
		s.Fatalf("unknown command %q", command)
	}
}

func pastOf(seen []string) Past {
	return Past{}.With(Mark{named(seen[0]), letters{}.Describe(seen[1]).Version})
}

func (s *stage) number(word string) int {
	n, err := strconv.Atoi(word)
	if err != nil {
		s.Fatal(err)
	}
	return n
}

func (s *stage) request(client string) uint64 {
	s.clients = append(s.clients, client)
	return uint64(len(s.clients))
}

func (s *stage) start(name string) *Node[string, string] {
	if s.nodes[name] == nil {
		s.config.Self = named(name)
		s.names, s.nodes[name] = append(s.names, name), New(s.config)
		s.nodes[name].Advance(s.now)
	}
	return s.nodes[name]
}

func (s *stage) isHeld(f flight) bool {
	return s.held[f.from+">"+f.to] || s.held[f.Message.String()] || s.held["replies"] && f.Message.Kind() == "pollReply"
}

// settle delivers messages, one at a time, until only held ones are left.
func (s *stage) settle() {
	for {
		for _, name := range s.names {
			s.flush(name)
		}
		i := slices.IndexFunc(s.flying, func(f flight) bool { return !s.isHeld(f) })
		if i < 0 {
			return
		}
		f := s.flying[i]
		s.flying = slices.Delete(s.flying, i, i+1)
		if s.messages++; slices.Contains(s.shown, strings.Fields(f.Message.String())[0]) {
			s.print("%s>%s %v", f.from, f.to, f.Message)
		}
		s.nodes[f.to].Receive(f.Link, roundTrip(s.T, f.Message))
	}
}

func (s *stage) flush(name string) {
	n := s.nodes[name]
	n.Advance(s.now)
	out := n.Flush()
	for _, f := range out.Forks {
		kind := [...]string{"", "finds", "leaves", "is stuck on", "refuses", "hears of", "cannot check"}[f.Kind]
		s.print("%s %s a branch of %s, at version %d", name, kind, bytes.TrimRight(f.Object[:], "\x00"), f.Own.Number)
	}
	for _, w := range out.Waits {
		if slices.Contains(s.shown, "waits") {
			ends := s.links[w.Link-1]
			kind := [...]string{"", "slow child", "silent child", "silent parent"}[w.Kind]
			s.print("%s has waited %v for its %s %s",
				name, (s.now - w.Since).Round(time.Second), kind, ends[1-slices.Index(ends[:], name)])
		}
	}
	for _, r := range out.Replies {
		if r.Request != 0 {
			s.reply(s.clients[r.Request-1], r)
		}
	}
	for _, send := range out.Sends {
		ends := s.links[send.Link-1]
		s.flying = append(s.flying, flight{name, ends[1-slices.Index(ends[:], name)], send})
	}
	for _, d := range out.Drops {
		s.print("%s drops link %d: %v", name, d.Link, d.Err)
	}
	for _, w := range out.Writes {
		if slices.Contains(s.shown, "writes") && name != s.names[0] {
			what := cmp.Or(w.State, "nothing")
			if len(w.Steps) > 0 {
				what += fmt.Sprint(", with the steps from version ", w.Steps[0].From.Number)
			}
			s.print("%s writes %s: %s", name, bytes.TrimRight(w.Object[:], "\x00"), what)
		}
	}
	if len(out.Writes) > 0 {
		var err error
		if name == s.failing {
			err = errors.New("no quorum")
		}
		n.Written(err)
		s.flush(name)
	} else if n.transactions.hasUntried() {
		s.flush(name)
	}
}

func (s *stage) reply(client string, r Reply[string]) {
	s.stamps[client] = later(s.stamps[client], r.Stamp)
	switch {
	case r.Err != nil:
		s.print("%s fails: %v", client, r.Err)
	case r.Host != ID{}:
		s.print("%s finds the host at %s", client, strings.TrimRight(string(r.Host[:]), "\x00"))
	case r.States() != nil:
		s.print("%s reads %s", client, r.States())
	case r.State != "":
		s.print("%s reads %s", client, r.State)
	default:
		s.print("%s is done", client)
	}
}
