package sed

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/coppice-grid/coppice/internal/archive"
	"github.com/coppice-grid/coppice/internal/codec"
	"github.com/coppice-grid/coppice/internal/command"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/ledger"
	"github.com/coppice-grid/coppice/sed/internal/sandbox"
)

var variableName = strings.NewReplacer(".", "_", "/", "_", "-", "_")

// task is one attempt of a command.
type task struct {
	a    *attempt
	spec *command.Spec
	log  *logbook
	box  *sandbox.Task
	// furnish, unless nil, adds to the directory's inputs. mayPrint excuses a missing output.
	furnish  func(dir string) error
	mayPrint bool
	// saver is nil if the task takes no checkpoints.
	saver   *saver
	process *sandbox.Process
	// earlier is how long the work that this attempt took over had run, and began is when it went on.
	earlier time.Duration
	began   time.Time
	// answered says that the program has given its files, or that its user knows that it has not.
	answered atomic.Bool
}

func (t *task) run() (result command.Result, err error) {
	a, machine := t.a, t.a.d.machine
	if t.spec.Checkpoints == command.Process && !machine.Processes || t.spec.Image != "" && !machine.Images {
		return result, fault.New(fault.Invalid, "%s lacks %s; submit the command with: coppice run", a.d.node.Creds.Name, strings.Join(t.spec.Traits(), " or "))
	}
	switch t.spec.Checkpoints {
	case command.Files:
		t.saver = a.startSaver(a.service.origin)
	case command.Process:
		t.saver = a.startSaver(a.d.imageOrigin())
	}
	if t.box, err = t.prepare(); err != nil {
		return result, t.machineFault(err)
	}
	defer a.d.attempts.Go(func() {
		if err := t.box.Remove(); err != nil {
			a.d.node.Log.Warn("cannot remove a task's folder", "error", err)
		}
	})
	result.Version = command.Version
	if err = t.start(); err == nil {
		result.ExitCode, result.Failure, err = t.wait()
	}
	switch where := "on " + a.d.node.Creds.Name + ", "; {
	case errors.Is(err, sandbox.ErrNotFound):
		result.ExitCode, result.Failure = command.ExitNotFound, where+err.Error()
	case errors.Is(err, sandbox.ErrNotRunnable), errors.Is(err, sandbox.ErrNoImage):
		result.ExitCode, result.Failure = command.ExitNotRunnable, where+err.Error()
	case err != nil:
		return result, t.machineFault(err)
	default:
		if err := t.collect(&result); err != nil {
			return result, t.machineFault(err)
		}
	}
	result.Log, _ = t.log.snapshot()
	result.Failure = strings.ToValidUTF8(result.Failure, "\uFFFD")
	return result, nil
}

func (t *task) prepare() (*sandbox.Task, error) {
	entry := t.a.entry
	if _, place := ledger.JobOf(entry.Call); place >= 0 && entry.Session.ID == ledger.JobSession && t.saver == nil && t.spec.Image == "" {
		// The tasks of a workflow differ in their limits.
		return t.a.d.machine.PrepareFor(fmt.Sprint(entry.Session.Name(entry.Call), " ", entry.Need.GetCores(), entry.Need.GetMemory()))
	}
	return t.a.d.machine.Prepare(t.a.folder("task"))
}

// machineFault has another SeD take the task, unless no SeD would do better.
func (t *task) machineFault(err error) error {
	if !errors.Is(err, fault.Invalid) {
		t.a.cancel(interruption{err})
	}
	return err
}

func (t *task) program() (sandbox.Spec, error) {
	entry := t.a.entry
	index := int(entry.GetTask())
	program := sandbox.Spec{
		Args: command.Strings(t.spec.Args), Cores: int(entry.Need.GetCores()), Memory: entry.Need.GetMemory(), Image: t.spec.Image,
		Dumpable: t.spec.Checkpoints == command.Process, Stdout: t.log.writer(false), Stderr: t.log.writer(true),
		// Python holds back what it prints to a pipe, which is neither live nor part of a checkpoint.
		Env: append([]string{"PYTHONUNBUFFERED=1"}, command.Strings(t.spec.Env)...),
	}
	program.Env = append(program.Env, "COPPICE_JOB_ID="+entry.Session.Name(entry.Call), "COPPICE_TASK_INDEX="+strconv.Itoa(index),
		"COPPICE_CHECKPOINT_DIR="+t.box.Inside(t.box.Checkpoint), "COPPICE_CHECKPOINT_WANTED="+t.box.Inside(t.wanted()))
	for name, units := range entry.Units {
		list := strings.Join(strings.Fields(strings.Trim(fmt.Sprint(units), "[]")), ",")
		program.Env = append(program.Env, "COPPICE_RESOURCE_"+variableName.Replace(strings.ToUpper(name))+"="+list)
		if name == "gpu" {
			program.Env = append(program.Env, "CUDA_VISIBLE_DEVICES="+list)
		}
	}
	if lines := t.spec.Lines; len(lines) > 0 {
		if index < 1 || index > len(lines) {
			return program, fault.New(fault.Invalid, "there is no line %d in a list of %d; give indexes from 1 to that", index, len(lines))
		}
		program.Args = append(program.Args, string(lines[index-1]))
		program.Env = append(program.Env, "COPPICE_TASK_LINE="+string(lines[index-1]))
	}
	return program, nil
}

// start runs the program, from its newest checkpoint if it has one.
func (t *task) start() error {
	program, err := t.program()
	if err != nil {
		return err
	}
	if t.spec.Checkpoints == command.Process {
		if err := t.restoreProcess(program); err != nil || t.process != nil {
			return err
		}
	}
	if err := t.unpackInputs(); err != nil {
		return err
	}
	if t.furnish != nil {
		if err := t.furnish(t.box.Work); err != nil {
			return err
		}
	}
	if t.spec.Checkpoints == command.Files {
		err = t.restoreFiles()
	} else {
		t.log.begin(command.Log{}, t.a.entry.Attempt)
	}
	if err == nil {
		t.process, err = t.box.Start(t.a, program)
	}
	return err
}

func (t *task) unpackInputs() error {
	if t.spec.Inputs.Path() == "" {
		return nil
	}
	f, err := os.Open(t.spec.Inputs.Path())
	if err != nil {
		return err
	}
	defer f.Close()
	if err := archive.Unpack(bufio.NewReader(f), t.box.Work); err != nil {
		return fmt.Errorf("the inputs: %w", err)
	}
	return nil
}

func (t *task) ran() time.Duration { return t.earlier + time.Since(t.began) }

// wait returns how the program ended, or an error if it could not run to its end.
func (t *task) wait() (code int, failure string, err error) {
	t.began = time.Now()
	defer t.keepMeasuring()()
	running, ended := context.WithCancel(t.a)
	var workers sync.WaitGroup
	var overdue atomic.Bool
	defer context.AfterFunc(t.a, t.process.Kill)()
	if limit := t.spec.TimeLimit; limit > 0 {
		defer time.AfterFunc(limit-t.earlier, func() {
			overdue.Store(true)
			t.measure()
			t.process.Kill()
		}).Stop()
	}
	if t.saver != nil {
		workers.Go(func() { t.keepSaving(running) })
	}
	exit := t.process.Wait()
	ended()
	defer workers.Wait()
	switch {
	case t.a.Err() != nil:
		return 0, "", t.a.Err()
	case overdue.Load() && exit.Code != 0:
		return command.ExitTimeLimit, fmt.Sprintf("it was stopped at its time limit of %s; allow it more with --time-limit", t.spec.TimeLimit), nil
	case t.haltedWithSeD(exit):
		t.a.d.step(func(time.Time) { t.a.d.ledger.Interrupt(t.a.entry) })
		return 0, "", context.Canceled
	case exit.Err != nil:
		return 0, "", exit.Err
	case exit.Refused != nil:
		return 0, "", exit.Refused
	case exit.OutOfMemory:
		return max(exit.Code, command.ExitFailed), fmt.Sprintf("it ran out of memory, at its limit of %s; %s",
			humanize.IBytes(t.a.entry.Need.GetMemory()), t.moreMemory()), nil
	case exit.Signal != 0:
		return command.ExitSignal + exit.Signal, "it was killed by the signal " + exit.SignalName, nil
	case exit.Code != 0:
		return exit.Code, command.Exited(exit.Code), nil
	}
	return 0, "", nil
}

// moreMemory says how to raise the limit, in the words of whoever started the task.
func (t *task) moreMemory() string {
	switch {
	case t.a.entry.GetLaunch() != nil:
		return "want a Need with more Memory"
	case t.furnish != nil:
		return "give the flow's task more memory"
	}
	return "ask for more with --memory"
}

// haltedWithSeD reports whether a program failed because its machine is shutting down. Then every
// process gets the signal, in no particular order, so the SeD's own may be yet to come.
func (t *task) haltedWithSeD(exit sandbox.Exit) bool {
	const hangUp, interrupt, kill, terminate = 1, 2, 9, 15
	if exit.Code == 0 && exit.Err == nil || exit.OutOfMemory {
		return false
	}
	d, stopping := t.a.d, false
	d.step(func(time.Time) { stopping = d.stopping })
	if slices.Contains([]int{hangUp, interrupt, kill, terminate}, exit.Code-command.ExitSignal) {
		d.await(2*time.Second, func() bool {
			stopping = d.stopping
			return stopping
		})
	}
	return stopping
}

// collect adds the outputs. A program that failed gives those that it has, and is not blamed for the rest.
func (t *task) collect(result *command.Result) error {
	if len(t.spec.Outputs) == 0 {
		return nil
	}
	name := t.a.folder("outputs.tar")
	missing, err := packInto(name, t.box.Work, command.Strings(t.spec.Outputs))
	if err == nil || errors.Is(err, archive.ErrIncomplete) {
		result.Outputs = codec.NewFile(name)
	} else if !errors.Is(err, fault.Invalid) {
		return fmt.Errorf("packing the outputs: %w", err)
	}
	switch {
	case result.ExitCode != 0 && err != nil:
		result.Failure += ", and " + err.Error()
	case result.ExitCode != 0:
	case err != nil:
		result.ExitCode, result.Failure = command.ExitFailed, err.Error()
	case len(missing) > 0 && !t.mayPrint:
		for i, path := range missing {
			missing[i] = strconv.Quote(path)
		}
		result.ExitCode = command.ExitFailed
		result.Failure = fmt.Sprintf("it did not write the output %s; have it write that in the directory in which it starts, or leave it out of --output", strings.Join(missing, ", "))
	}
	return nil
}

func packInto(name, dir string, paths []string) (missing []string, err error) {
	if err := os.MkdirAll(filepath.Dir(name), 0o700); err != nil {
		return nil, err
	}
	f, err := os.OpenFile(name, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return nil, err
	}
	w := bufio.NewWriterSize(f, 1<<20)
	missing, err = archive.Pack(w, dir, paths)
	return missing, cmp.Or(w.Flush(), f.Close(), err)
}
