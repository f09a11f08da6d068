package lab

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

// maxLogTail bounds how much of a log a failed test prints.
const maxLogTail = 4 << 10

// A Process is a command that runs until it is told to end.
type Process struct {
	t      testing.TB
	cmd    *exec.Cmd
	log    lockedBuffer
	exited chan struct{}
}

// Spawn starts any command, and kills it when the test ends.
func Spawn(t testing.TB, name string, cmd *exec.Cmd) *Process {
	t.Helper()
	p := &Process{t: t, cmd: cmd, exited: make(chan struct{})}
	cmd.Stdout, cmd.Stderr = &p.log, &p.log
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	go func() {
		_ = cmd.Wait() // The outcome is in ProcessState.
		close(p.exited)
	}()
	t.Cleanup(func() {
		p.Kill()
		log := p.Log()
		if strings.Contains(log, "DATA RACE") || strings.Contains(log, "\ngoroutine ") {
			t.Errorf("%s crashed:\n%s", name, log)
		} else if t.Failed() {
			t.Logf("log of %s:\n%s", name, log[max(0, len(log)-maxLogTail):])
		}
	})
	return p
}

// Log returns what the process has written to both its streams.
func (p *Process) Log() string { return p.log.String() }

// PID returns the process's ID.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Running reports whether the process has yet to exit.
func (p *Process) Running() bool {
	select {
	case <-p.exited:
		return false
	default:
		return true
	}
}

// Await waits until the process has written text.
func (p *Process) Await(text string) {
	p.t.Helper()
	p.await(func() error {
		if !strings.Contains(p.Log(), text) {
			return fmt.Errorf("the process has not written %q", text)
		}
		return nil
	})
}

// await is Eventually for a condition that needs the process alive.
func (p *Process) await(check func() error) {
	p.t.Helper()
	Eventually(p.t, func() error {
		p.t.Helper()
		running := p.Running()
		err := check()
		if err != nil && !running {
			p.t.Fatalf("%v: %v", p.cmd.ProcessState, err)
		}
		return err
	})
}

// Signal sends a signal, such as SIGSTOP, and does not wait.
func (p *Process) Signal(s os.Signal) {
	p.t.Helper()
	if err := p.cmd.Process.Signal(s); err != nil {
		p.t.Fatal(err)
	}
}

// Kill is kill -9, and returns once the process is gone.
func (p *Process) Kill() {
	_ = p.cmd.Process.Kill() // It may have exited already.
	<-p.exited
}

// Stop sends SIGTERM and demands an orderly exit.
func (p *Process) Stop() {
	p.t.Helper()
	p.Signal(syscall.SIGTERM)
	if status := p.Wait(); status != 0 {
		p.t.Fatalf("exit status %d after SIGTERM", status)
	}
}

// Wait waits for the process to exit and returns its status.
func (p *Process) Wait() int {
	p.t.Helper()
	select {
	case <-p.exited:
	case <-time.After(Patience):
		p.t.Fatalf("the process still runs after %v", Patience)
	}
	return p.cmd.ProcessState.ExitCode()
}

type lockedBuffer struct {
	mu     sync.Mutex
	buffer bytes.Buffer
}

func (b *lockedBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buffer.Write(p)
}

func (b *lockedBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.buffer.String()
}
