package history

import (
	"errors"
	"strings"
	"testing"
	"time"
)

// op is an operation on x by a client that has a proxy to itself.
func op(client int, kind Kind, value uint64, call, ret time.Duration) Op {
	return Op{Kind: kind, Object: "x", Client: client, Proxy: client, Value: value, Call: call, Return: ret}
}

func (op Op) onY() Op                     { op.Object = "y"; return op }
func (op Op) ending(o Outcome) Op         { op.Outcome = o; return op }
func (op Op) within(d time.Duration) Op   { op.Bound = d; return op }
func (op Op) whoseBranchWasCutOff() Op    { op.MayBeLost = true; return op }
func (op Op) in(group uint64) Op          { op.Group = group; return op }
func (op Op) withToken() Op               { op.Token = true; return op }
func (op Op) missing(n int) Op            { op.MaxMissed, op.Bound = n, time.Hour; return op }
func (op Op) after(v Version) Op          { op.Needs = v; return op }
func x(log ...uint64) map[string][]uint64 { return map[string][]uint64{"x": log} }

// The histories of the paper's Figure 4.1, with the reads at a given level.
func figureA(level Kind) History {
	return History{[]Op{op(1, Update, 1, 2, 4), op(2, level, 0, 1, 5), op(3, level, 0, 6, 8)}, x(1)}
}

func figureB(level Kind) History {
	return History{[]Op{op(1, Update, 1, 2, 4), op(2, level, 0, 1, 7), op(3, level, 0, 6, 8)}, x(1)}
}

func TestFigureAIsSequentiallyConsistent(t *testing.T) {
	objects, err := resolve(figureA(Cluster))
	if err == nil {
		err = checkSequential(objects)
	}
	if err != nil {
		t.Fatal(err)
	}
}

func TestCheck(t *testing.T) {
	write := op(1, Update, 1, 2, 4)
	both, slow := map[string][]uint64{"x": {1}, "y": {1}}, op(1, Update, 1, 1, 99)
	for _, c := range []struct {
		name   string
		h      History
		broken Promise
	}{
		{"figure 4.1(a) is not cluster-consistent", figureA(Cluster), ClusterOrder},
		{"figure 4.1(b) is cluster-consistent", figureB(Cluster), ""},
		{"figure 4.1(b) is not linearizable", figureB(Linearizable), Linearizability},
		{"figure 4.1(b) is not fresh", figureB(Fresh), Freshness},
		{"figure 4.1(a) is fine at local", figureA(Local), ""},

		{"half a transaction", History{[]Op{write.in(1).ending(Unknown), write.onY().in(1).ending(Unknown)}, x(1)}, Atomicity},
		{"a joint read sees a transaction whole", History{[]Op{
			write.in(1), write.onY().in(1), op(2, Snapshot, 1, 1, 3).in(2), op(2, Snapshot, 1, 1, 3).onY().in(2)}, both}, ""},
		{"or half of it", History{[]Op{
			write.in(1), write.onY().in(1), op(2, Snapshot, 1, 1, 3).in(2), op(2, Snapshot, 0, 1, 3).onY().in(2)}, both}, Serializability},
		{"or none, after it was acknowledged", History{[]Op{
			write.in(1), write.onY().in(1), op(2, Snapshot, 0, 5, 6).in(2), op(2, Snapshot, 0, 5, 6).onY().in(2)}, both}, Serializability},
		{"a causal read may be stale", History{[]Op{write, op(2, Causal, 0, 5, 6).withToken()}, x(1)}, ""},
		{"but has what its writer saw", History{[]Op{
			slow, op(2, Local, 1, 2, 3).withToken(), op(2, Update, 1, 4, 5).onY().withToken(),
			op(3, Causal, 1, 6, 7).onY().withToken(), op(3, Causal, 0, 8, 9).withToken()}, both}, Causality},
		{"and what its writer named", History{[]Op{
			slow, op(2, Update, 1, 4, 5).onY().after(Version{"x", 1}),
			op(3, Causal, 1, 6, 7).onY().withToken(), op(3, Causal, 0, 8, 9).withToken()}, both}, Causality},
		{"a bounded read may miss one", History{[]Op{write, op(2, Bounded, 0, 8, 9).missing(1)}, x(1)}, ""},
		{"but not two", History{[]Op{write, op(1, Update, 2, 5, 6), op(2, Bounded, 0, 8, 9).missing(1)}, x(1, 2)}, BoundedLag},

		{"a failed read represents a cluster", History{[]Op{write, op(2, Cluster, 0, 1, 7).ending(Failed), op(3, Cluster, 0, 6, 8)}, x(1)}, ""},
		{"unless it was over", History{[]Op{write, op(2, Cluster, 0, 1, 5).ending(Failed), op(3, Cluster, 0, 6, 8)}, x(1)}, ClusterOrder},
		{"a read of another version does not", History{[]Op{write, op(2, Cluster, 1, 1, 7), op(3, Cluster, 0, 6, 8)}, x(1)}, ClusterOrder},
		{"a cluster hides a client's own update", History{[]Op{write, op(2, Cluster, 0, 1, 7), op(1, Cluster, 0, 6, 8)}, x(1)}, Sequential},
		{"clients disagree across objects", History{[]Op{
			write, op(1, Cluster, 0, 5, 6).onY(), op(3, Cluster, 0, 1, 9).onY(),
			op(2, Update, 1, 2, 4).onY(), op(2, Cluster, 0, 5, 6), op(4, Cluster, 0, 1, 9),
		}, map[string][]uint64{"x": {1}, "y": {1}}}, Sequential},

		{"updates out of real-time order", History{[]Op{write, op(2, Update, 2, 5, 6)}, x(2, 1)}, Linearizability},
		{"an unknown update lands late", History{[]Op{write.ending(Unknown), op(1, Linearizable, 0, 5, 6), op(1, Linearizable, 1, 7, 8)}, x(1)}, ""},
		{"an unknown update never lands", History{[]Op{write.ending(Unknown)}, x()}, ""},

		{"bounded and young enough", History{[]Op{write, op(2, Bounded, 0, 9, 10).within(5)}, x(1)}, ""},
		{"bounded and too old", History{[]Op{write, op(2, Bounded, 0, 10, 11).within(5)}, x(1)}, Freshness},
		{"two proxies differ before the acknowledgement", History{[]Op{op(1, Update, 1, 1, 9), op(2, Fresh, 1, 2, 3), op(3, Fresh, 0, 4, 5)}, x(1)}, ""},
		{"one proxy goes back", History{[]Op{op(1, Update, 1, 1, 9), op(2, Fresh, 1, 2, 3), op(2, Local, 0, 4, 5)}, x(1)}, Monotonicity},

		{"an acknowledged update is lost", History{[]Op{write}, x()}, Durability},
		{"with its branch", History{[]Op{write.whoseBranchWasCutOff(), op(2, Local, 1, 5, 6), op(2, Local, 0, 7, 8)}, x()}, ""},
		{"a refused update lands", History{[]Op{write.ending(Failed)}, x(1)}, Integrity},
		{"an update lands twice", History{[]Op{write}, x(1, 1)}, Integrity},
		{"a tentative update is read", History{[]Op{write.ending(Unknown), op(2, Local, 1, 5, 6)}, x()}, Integrity},
		{"a read foresees an update", History{[]Op{write, op(2, Local, 1, 0, 1)}, x(1)}, Integrity},
	} {
		t.Run(c.name, func(t *testing.T) {
			var got Violation
			err := Check(c.h, time.Minute)
			if v, ok := errors.AsType[*Violation](err); ok {
				got = *v
			}
			if got.Promise != c.broken {
				t.Fatalf("got %v, want a violation of %q", err, c.broken)
			}
		})
	}
}

func TestTimeoutIsAViolation(t *testing.T) {
	// Porcupine must try every subset of the concurrent reads before giving up.
	h := History{[]Op{op(1, Update, 1, 2, 4), op(2, Linearizable, 0, 6, 8)}, x(1)}
	for range 64 {
		h.Ops = append(h.Ops, op(0, Linearizable, 0, 1, 9))
	}
	if err := Check(h, time.Millisecond); err == nil || !strings.Contains(err.Error(), "did not decide") {
		t.Fatalf("got %v, want a time-out", err)
	}
}
