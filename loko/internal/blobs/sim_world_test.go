package blobs

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"hash/fnv"
	"io"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/loko-dns/loko/internal/clock"
	"github.com/loko-dns/loko/internal/format/blocks"
	"github.com/loko-dns/loko/keyspace"
	"github.com/loko-dns/loko/loko/internal/testing/apitest"
	"github.com/loko-dns/loko/overlay"
)

// A library is what the root has in every run: a public keyspace, and one that is made private.
type library struct {
	folder *blocks.Folder
	// reads are all that can be asked, and answers their true answers, by path.
	reads   []blocks.Request
	answers map[string][]byte

	public, beforePrivate, private *keyspace.State
	reader                         ed25519.PrivateKey
	credential                     keyspace.Credential
}

func newLibrary(t *testing.T) *library {
	l := &library{folder: blocks.NewFolder(t.TempDir()), answers: map[string][]byte{}}
	open, closed, policy := apitest.Key("open", 1), apitest.Key("closed", 1), keyspace.DefaultPolicy()
	policy.Access = keyspace.AccessPrivate
	// Values share blocks within a keyspace, and have equal ones across the two.
	_, l.public = apitest.Sign(t, keyspace.Empty(open.Keyspace()), open, l.store(t, open, "ax"), l.store(t, open, "ay"))
	_, l.beforePrivate = apitest.Sign(t, keyspace.Empty(closed.Keyspace()), closed,
		l.store(t, closed, "az"), l.store(t, closed, "bz"))
	_, l.private = apitest.Sign(t, l.beforePrivate, closed, policy.Edit())
	l.reader = ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	expiry := time.Date(2001, 1, 1, 0, 0, 0, 0, time.UTC) // virtual time starts in 2000
	l.credential = closed.Grant([32]byte(l.reader.Public().(ed25519.PublicKey)), expiry)
	return l
}

// store makes a value of a full block and a short one, which are filled with the letters of a word.
func (l *library) store(t *testing.T, owner keyspace.SigningKey, word string) keyspace.Edit {
	v := blocks.Value{Keyspace: owner.Keyspace(), Large: keyspace.Large{Size: keyspace.BlockSize + 100}}
	block := func(i int64) []byte { return bytes.Repeat([]byte{word[i]}, v.BlockSize(i)) }
	list := blocks.NewList(v)
	list.Set(0, block(0))
	list.Set(1, block(1))
	v.Root = list.Root()
	_, err := l.folder.PutList(v, list)
	err = errors.Join(err, l.folder.PutBlock(v, 0, block(0)), l.folder.PutBlock(v, 1, block(1)))
	for _, r := range []blocks.Request{
		{Op: blocks.GetList, Value: v}, {Op: blocks.GetBlock, Value: v}, {Op: blocks.GetBlock, Value: v, Index: 1},
	} {
		answer, readErr := l.folder.Read(r)
		l.reads, l.answers[r.Path()], err = append(l.reads, r), answer, errors.Join(err, readErr)
	}
	if err != nil {
		t.Fatal(err)
	}
	return keyspace.Plain{Large: &v.Large}.Edit(word)
}

// A linkFault is what happens to the calls that one proxy makes to another.
type linkFault int

const (
	sound linkFault = iota
	reset
	silent
	corrupt
)

const simProxies = 5

// ampleCache holds the whole library.
const ampleCache = 8 * keyspace.BlockSize

// A world is one run: the shipped API, relay, cache and keepers' client at each proxy, in virtual time.
// The overlay is a model: paths are set from outside, and a peek is answered while the links above are whole.
type world struct {
	*library
	seed    uint64
	random  *rand.Rand // for the run's own goroutine
	plant   plant
	proxies [simProxies]*simProxy // the first is the root
	running sync.WaitGroup

	mu           sync.Mutex
	links        [simProxies][simProxies]linkFault
	changed      chan struct{} // closed when a link or a path changes
	privateSince time.Time
	inFlight     map[string]bool
	blocksSent   int
	violations   []string
}

type simProxy struct {
	*apitest.Backend // its copies
	w                *world
	number           int
	data             string
	cacheSize        int64

	// These are guarded by the world's lock.
	process *process
	path    []keyspace.ID
	cutOff  time.Time // when it last was, before its links changed
}

// A process is a proxy from one start to its crash.
type process struct {
	unleased bool // it knows its parent, but not its path
	*simProxy
	relay *Relay
	api   http.Handler
	life  context.Context
	crash context.CancelFunc
}

func newWorld(l *library, seed uint64, data string, p plant) *world {
	w := &world{
		library: l, seed: seed, random: rand.New(rand.NewPCG(seed, 0)), plant: p,
		changed: make(chan struct{}), inFlight: map[string]bool{},
	}
	sizes := []int64{-1, keyspace.BlockSize + 8<<10, 2*keyspace.BlockSize + 8<<10, ampleCache, ampleCache}
	for i := range w.proxies {
		p := &simProxy{
			Backend: &apitest.Backend{Directory: keyspace.ID{0xff}}, w: w, number: i,
			data: filepath.Join(data, fmt.Sprint(i)), cacheSize: sizes[w.random.IntN(len(sizes))],
		}
		p.Store(l.public)
		p.Store(l.beforePrivate)
		w.proxies[i] = p
		p.start()
	}
	w.formTree()
	return w
}

func (w *world) end() {
	for _, p := range w.proxies {
		p.current().crash()
	}
	w.running.Wait()
	time.Sleep(time.Minute) // for the peeks to end
}

func (p *simProxy) start() {
	s := &process{simProxy: p}
	s.life, s.crash = context.WithCancel(context.Background())
	folder := blocks.NewFolder(p.data)
	if p.number == 0 {
		folder = p.w.folder
	}
	keepers := &Client{Self: keyspace.ID{byte(p.number)}}
	keepers.Ask = func(ctx context.Context, id keyspace.ID, r blocks.Request) ([]byte, error) {
		if id == keepers.Self {
			return folder.Read(r)
		}
		return s.call(ctx, id, r, func(to *process) ([]byte, error) {
			return answerCall(to.life, encodeCall(r), func(_ context.Context, r blocks.Request) ([]byte, error) {
				return to.relay.Folder.Read(r)
			})
		})
	}
	s.relay = NewRelay(RelayConfig{
		Folder: folder, Cache: blocks.OpenCache(p.data, p.cacheSize+p.w.plant.extraCache), Grace: time.Hour, Held: p.Held,
		Path: func() []keyspace.ID {
			p.w.mu.Lock()
			defer p.w.mu.Unlock()
			if s.unleased {
				return nil
			}
			return p.path
		},
		Parent: func() keyspace.ID {
			p.w.mu.Lock()
			defer p.w.mu.Unlock()
			if len(p.path) < 2 {
				return keyspace.ID{}
			}
			return p.path[len(p.path)-2]
		},
		AskParent: func(ctx context.Context, id keyspace.ID, r blocks.Request) ([]byte, error) {
			return s.call(ctx, id, r, func(to *process) ([]byte, error) { return to.relay.Answer(to.life, encodeCall(r)) })
		},
		Keepers: func(ctx context.Context, r blocks.Request) ([]byte, error) {
			return keepers.fetch(ctx, r, []keyspace.ID{{0}})
		},
	})
	s.api = apitest.Handler(s)
	p.w.running.Go(func() { s.relay.Run(s.life) })
	p.w.mu.Lock()
	defer p.w.mu.Unlock()
	s.unleased = p.process != nil && p.number%2 == 1
	p.process = s
}

// Blocks implements [apitest.Proxy].
func (s *process) Blocks(ctx context.Context, r blocks.Request) ([]byte, error) {
	if s.w.plant.blocks != nil {
		return s.w.plant.blocks(ctx, s.relay, r)
	}
	return s.relay.Blocks(ctx, r)
}

// Peek implements [apitest.Proxy].
func (p *simProxy) Peek(ctx context.Context, id keyspace.ID, _ time.Duration) (*keyspace.State, error) {
	w := p.w
	for clock.Sleep(ctx, w.delay(p.number, id)) {
		w.mu.Lock()
		connected, changed := p.connected(), w.changed
		w.mu.Unlock()
		if connected {
			if !w.plant.stalePeeks {
				p.Store(w.proxies[0].Held(id))
			}
			return p.Held(id), nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
		}
	}
	return nil, overlay.ErrUnavailable
}

// connected reports whether the proxy's parents lead to the root, over links that carry.
func (p *simProxy) connected() bool {
	for range simProxies {
		if p.number == 0 {
			return true
		}
		parent := p.path[len(p.path)-2][0]
		if fault := p.w.links[p.number][parent]; fault == reset || fault == silent {
			return false
		}
		p = p.w.proxies[parent]
	}
	return false
}

const maxDelay = 20 * time.Millisecond

// delay follows from the seed, the time and what is sent, and not from the order in which goroutines wake.
func (w *world) delay(from int, what fmt.Stringer) time.Duration {
	h := fnv.New64a()
	fmt.Fprint(h, w.seed, time.Now().UnixNano(), from, what)
	return 1 + time.Duration(h.Sum64()%uint64(maxDelay))
}

// call is one exchange over a link. As over a socket, the other end goes on when the caller gives up.
func (s *process) call(
	ctx context.Context, id keyspace.ID, r blocks.Request, serve func(*process) ([]byte, error),
) ([]byte, error) {
	w, to := s.w, int(id[0])
	defer w.noteFetch(s, to, r)()
	if _, err := s.cross(ctx, to, r); err != nil {
		return nil, err
	}
	server, replies := w.proxies[to].current(), make(chan []byte, 1)
	w.running.Go(func() {
		reply, _ := serve(server)
		replies <- reply
	})
	select {
	case reply := <-replies:
		fault, err := s.cross(ctx, to, r)
		if err != nil || server.life.Err() != nil {
			return nil, io.EOF
		}
		if fault == corrupt && len(reply) > 1 {
			reply[1+int(w.delay(to, r.Value))%(len(reply)-1)] ^= 1
		}
		return decodeReply(reply)
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// cross takes a message one way.
func (s *process) cross(ctx context.Context, to int, r blocks.Request) (linkFault, error) {
	clock.Sleep(ctx, s.w.delay(s.number, r.Value)+time.Duration(r.Index))
	s.w.mu.Lock()
	fault := s.w.links[s.number][to]
	s.w.mu.Unlock()
	switch fault {
	case reset:
		return fault, io.EOF
	case silent:
		<-ctx.Done()
	}
	return fault, ctx.Err()
}

func (p *simProxy) current() *process {
	p.w.mu.Lock()
	defer p.w.mu.Unlock()
	return p.process
}

// change alters links or paths.
func (w *world) change(alter func()) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, p := range w.proxies {
		if !p.connected() {
			p.cutOff = time.Now()
		}
	}
	alter()
	close(w.changed)
	w.changed = make(chan struct{})
}

// formTree gives each proxy a parent, and a path that is true.
func (w *world) formTree() {
	w.proxies[0].path = []keyspace.ID{{0}}
	for i := 1; i < simProxies; i++ {
		w.proxies[i].attach(w.proxies[max(i-1-w.random.IntN(2), 0)])
	}
}

// attach tells nobody below, so that their paths go stale, and parents may form a ring.
func (p *simProxy) attach(parent *simProxy) {
	p.path = append(slices.Clone(parent.path), keyspace.ID{byte(p.number)})
}

func (p *simProxy) cacheFiles() []string {
	files, _ := filepath.Glob(filepath.Join(p.data, "block-cache", "*")) // the pattern is good
	return files
}

// damage alters, shortens or removes a cached file.
func (p *simProxy) damage(choice int) {
	files := p.cacheFiles()
	if len(files) == 0 {
		return
	}
	file := files[choice/3%len(files)]
	data, _ := os.ReadFile(file)
	switch {
	case choice%3 == 0 || len(data) == 0:
		_ = os.Remove(file)
	case choice%3 == 1:
		_ = os.Truncate(file, int64(choice%len(data)))
	default:
		data[choice%len(data)] ^= 1
		_ = os.WriteFile(file, data, 0o600)
	}
}
