//go:build unix

package main

import (
	"encoding/json"
	"errors"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/coppice-grid/coppice/internal/node"
	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/tests3"
)

func TestMain(m *testing.M) { testscript.Main(m, map[string]func(){"coppice": main}) }

func TestScripts(t *testing.T) { runScripts(t, "testdata") }

func TestS3(t *testing.T) {
	server := tests3.Start(t)
	runScripts(t, "testdata/s3", "S3="+server.URL, "ABSENT="+strings.Replace(server.URL, "@coppice", "@absent", 1),
		"REKEYED="+strings.Replace(server.URL, "@coppice", "new@coppice", 1))
}

func runScripts(t *testing.T, dir string, variables ...string) {
	t.Parallel()
	testscript.Run(t, testscript.Params{
		Dir: dir, RequireExplicitExec: true,
		Setup: func(env *testscript.Env) error {
			env.Vars = slices.Concat(env.Vars, variables, []string{
				"HOME=" + env.WorkDir, "XDG_STATE_HOME=" + env.WorkDir + "/state", "XDG_CONFIG_HOME=" + env.WorkDir + "/config",
				"DOCS=" + filepath.Join(testenv.Root(), "docs"), "GRID=" + env.WorkDir + "/state/coppice/grid", "GORACE=atexit_sleep_ms=0",
			})
			env.Defer(func() { killNodes(env) })
			return nil
		},
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"address": setAddress, "await": await, "exits": exits, "field": field, "keep": keep, "running": running, "signal": signalNode,
		},
	})
}

// killNodes ends whichever nodes hold a state directory of the script's, and looks for races in their logs.
func killNodes(env *testscript.Env) {
	var raced []string
	_ = filepath.WalkDir(env.WorkDir, func(path string, entry fs.DirEntry, _ error) error {
		if entry != nil && entry.Name() == "lock" {
			if pid := node.Holder(filepath.Dir(path)); pid > 0 {
				_ = syscall.Kill(pid, syscall.SIGKILL)
			}
		}
		if filepath.Ext(path) == ".log" {
			if text, _ := os.ReadFile(path); strings.Contains(string(text), "DATA RACE") {
				raced = append(raced, string(text))
			}
		}
		return nil
	})
	if len(raced) > 0 {
		env.T().Fatal(raced)
	}
}

// scriptTB lets testenv.Eventually fail one script.
type scriptTB struct {
	testing.TB
	ts *testscript.TestScript
}

func (scriptTB) Helper()                             {}
func (s scriptTB) Fatalf(format string, args ...any) { s.ts.Fatalf(format, args...) }

// setAddress is "address VARIABLE". It sets the variable to a free address on loopback.
func setAddress(ts *testscript.TestScript, _ bool, args []string) {
	address, err := node.LastingLoopbackAddress()
	ts.Check(err)
	ts.Setenv(args[0], address)
}

// await is "await TEXT PROGRAM ARG...". It runs the program until its output holds the text.
func await(ts *testscript.TestScript, _ bool, args []string) {
	testenv.Eventually(scriptTB{ts: ts}, "the output holds "+args[0], func() bool {
		return ts.Exec(args[1], args[2:]...) == nil && strings.Contains(ts.ReadFile("stdout"), args[0])
	})
}

// exits is "exits CODE PROGRAM ARG...". It runs the program, which must fail with the code.
func exits(ts *testscript.TestScript, _ bool, args []string) {
	err := ts.Exec(args[1], args[2:]...)
	if exit, ok := errors.AsType[*exec.ExitError](err); !ok || strconv.Itoa(exit.ExitCode()) != args[0] {
		ts.Fatalf("it ended with %v", err)
	}
}

// keep is "keep VARIABLE". It sets the variable to the last output.
func keep(ts *testscript.TestScript, _ bool, args []string) {
	ts.Setenv(args[0], strings.TrimSpace(ts.ReadFile("stdout")))
}

// field is "field NODE KEY=JSON...". It checks a node in the output of status --json.
func field(ts *testscript.TestScript, negated bool, args []string) {
	var status map[string][]map[string]any
	ts.Check(json.Unmarshal([]byte(ts.ReadFile("stdout")), &status))
	i := slices.IndexFunc(status["nodes"], func(n map[string]any) bool { return n["name"] == args[0] })
	if i < 0 {
		ts.Fatalf("there is no node %s", args[0])
	}
	for _, pair := range args[1:] {
		key, want, _ := strings.Cut(pair, "=")
		if got, _ := json.Marshal(status["nodes"][i][key]); (string(got) == want) == negated {
			ts.Fatalf("%s has the %s %s", args[0], key, got)
		}
	}
}

// running is "running DIRECTORY [VARIABLE]". It checks that a node holds the directory, and sets
// the variable to the id of its process.
func running(ts *testscript.TestScript, negated bool, args []string) {
	pid := node.Holder(ts.MkAbs(args[0]))
	if (pid != 0) == negated {
		ts.Fatalf("the process in %s is %d", args[0], pid)
	}
	if len(args) > 1 {
		ts.Setenv(args[1], strconv.Itoa(pid))
	}
}

// signalNode is "signal KILL|STOP DIRECTORY". After KILL it waits for the node to be gone.
func signalNode(ts *testscript.TestScript, _ bool, args []string) {
	dir := ts.MkAbs(args[1])
	pid := node.Holder(dir)
	if pid <= 0 {
		ts.Fatalf("no node runs in %s", dir)
	}
	ts.Check(syscall.Kill(pid, map[string]syscall.Signal{"KILL": syscall.SIGKILL, "STOP": syscall.SIGSTOP}[args[0]]))
	testenv.Eventually(scriptTB{ts: ts}, "the node is gone", func() bool { return args[0] != "KILL" || node.Holder(dir) == 0 })
}
