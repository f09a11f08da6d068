package overlay

import "time"

// A child may be slow to save maxStalls times in a row without going on probation.
// Stalls are in a row if each comes within stallMemory leases of the last.
const (
	maxStalls   = 2
	stallMemory = 10
)

// trialLife is how many leases a child on probation has to confirm a trial receipt.
const trialLife = 4

// conduct watches how children keep up, and decides which go on [Probation]. It
// needs nothing of them that the first revision of the protocol lacks.
type conduct[S, U any] struct {
	*core[S, U]
	leases     *leases[S, U]
	probations *probations[S, U]

	lastTurn time.Duration
	// excusedUntil is a lease after this proxy last stood still.
	excusedUntil time.Duration
}

// childConduct is what the parent has seen of a session.
type childConduct struct {
	// keptUpSince is the last time that the child was seen to fall behind.
	keptUpSince time.Duration
	// savedUpTo is the echo in its last heartbeat: it had saved all that we sent before then.
	savedUpTo time.Duration
	stalls    int
	lastStall time.Duration
	blamed    bool
}

// patience is how long a child may take to save, to confirm or to send a heartbeat.
func (cd *conduct[S, U]) patience() time.Duration { return cd.leases.length() / 2 }

// grace is how long a confirmation may be overdue. A healthy child that waits out
// the lease of its own child confirms at about the deadline.
func (cd *conduct[S, U]) grace() time.Duration { return cd.leases.length() / 3 }

// leaseLimit returns the time that a child's lease may not pass. One that never
// confirms thus loses its lease, whatever heartbeats it sends.
func (cd *conduct[S, U]) leaseLimit(s *session) time.Duration {
	owed, owes := s.oldestOwed()
	switch {
	case cd.probations.of(s.proxy).Active:
		return never
	case owes && s.identified():
		return owed.deadline + cd.grace()
	}
	return forever
}

// noteTurn is called whenever the node learns the time, which is at least once a beat.
func (cd *conduct[S, U]) noteTurn() {
	if cd.now-cd.lastTurn > cd.grace() {
		cd.excusedUntil = cd.now + cd.leases.length()
	}
	cd.lastTurn = cd.now
}

// fitToJudge is false if the fault may be this proxy's: it has been frozen, or is cut off.
func (cd *conduct[S, U]) fitToJudge() bool {
	parentAnswers := cd.parentWait.Link == 0 || cd.now-cd.parentWait.Since < cd.grace()
	return cd.now >= cd.excusedUntil && cd.leases.leased() && parentAnswers
}

func (cd *conduct[S, U]) blame(s *session, cause ProbationCause) {
	if s.identified() && !s.blamed && cd.fitToJudge() {
		s.blamed = true
		cd.probations.impose(s.proxy, cause)
	}
}

// onStart gives a child on probation something to confirm, in case no update comes.
func (cd *conduct[S, U]) onStart(s *session) {
	s.keptUpSince = cd.now
	if number := cd.trialReceipt(s); number != 0 {
		cd.send(s, ID{}, &void{receipt: number})
	}
}

// trialReceipt returns a number for a child on probation to confirm, for which
// nothing waits, or else zero.
func (cd *conduct[S, U]) trialReceipt(s *session) uint64 {
	if !cd.probations.of(s.proxy).Active || len(s.overdue) > 0 {
		return 0
	}
	s.lastReceipt++
	s.overdue = append(s.overdue, receipt{number: s.lastReceipt, sent: cd.now, deadline: cd.now + cd.leases.length()})
	return s.lastReceipt
}

// needsNewTrial reports whether a child without a lease has caught up, and yet has long
// owed a confirmation. That is not coming, and while it is owed the child gets no lease.
func (cd *conduct[S, U]) needsNewTrial(s *session, lag time.Duration) bool {
	return s.leasedUntil() == never && lag <= cd.patience() && cd.owedFor(s) > trialLife*cd.leases.length()
}

// onHeartbeat is given the time since the child's last heartbeat, and how far its
// disk is behind what we have sent.
func (cd *conduct[S, U]) onHeartbeat(s *session, silence, lag time.Duration) {
	s.savedUpTo = cd.now - lag
	if max(silence, lag, cd.owedFor(s)) > cd.patience() {
		s.keptUpSince = cd.now
	}
	// A child that waits for its own children confirms late too, but does not lag.
	if lag > cd.patience() && len(s.unconfirmed) > 0 && cd.now-s.lastStall >= cd.patience() {
		cd.noteStall(s)
	}
	cd.probations.review(s.proxy, cd.now-s.keptUpSince)
}

// onConfirm notices a stall that has passed the limit, and ended, between two heartbeats.
func (cd *conduct[S, U]) onConfirm(s *session, r receipt) {
	if cd.now-r.sent <= cd.patience() {
		return
	}
	s.keptUpSince = cd.now
	noted := s.lastStall > r.sent
	if r.round != nil && s.savedUpTo <= r.sent && !noted {
		cd.noteStall(s)
	}
}

func (cd *conduct[S, U]) noteStall(s *session) {
	if cd.now-s.lastStall > stallMemory*cd.leases.length() {
		s.stalls = 0
	}
	s.stalls++
	s.lastStall = cd.now
	if s.stalls > maxStalls {
		cd.blame(s, Unconfirmed)
	}
}

// owedFor returns the age of the oldest push that the child has not confirmed.
func (cd *conduct[S, U]) owedFor(s *session) time.Duration {
	if owed, owes := s.oldestOwed(); owes {
		return cd.now - owed.sent
	}
	return 0
}

// onLapse is for a child whose lease has just run out.
func (cd *conduct[S, U]) onLapse(s *session) {
	_, owes := s.oldestOwed()
	switch {
	case owes && cd.now-s.lastBeat() > cd.patience():
		cd.blame(s, LinkLost)
	case cd.owedFor(s) > cd.grace():
		cd.blame(s, Unconfirmed)
	}
}

// onLinkLost is for a child whose link has ended without a release.
func (cd *conduct[S, U]) onLinkLost(s *session) {
	if s.lastBeat() > 0 && !s.blamed && cd.fitToJudge() {
		cd.probations.prolong(s.proxy)
	}
}

// blameLost blames the children that an update waits for, though their links have
// ended. Waiting for the lease would let such a child come back and renew another.
func (cd *conduct[S, U]) blameLost() {
	for _, s := range cd.children {
		if !s.open && len(s.unconfirmed) > 0 {
			cd.blame(s, LinkLost)
		}
	}
}
