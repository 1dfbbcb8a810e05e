package chaos

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/coppice-grid/coppice/client"
	"github.com/coppice-grid/coppice/internal/archive"
	"github.com/coppice-grid/coppice/internal/clientlink"
	"github.com/coppice-grid/coppice/internal/codec"
	"github.com/coppice-grid/coppice/internal/command"
	"github.com/coppice-grid/coppice/internal/jobclient"
	"github.com/coppice-grid/coppice/internal/order"
	pb "github.com/coppice-grid/coppice/proto"
)

const inputFile, outputFile = "input.json", "output.json"

// programs are what the test's binary does as a command, by its one argument.
var programs = map[string]func() error{serviceName: chainProgram, flowService: flowProgram}

func chainProgram() error {
	var in input
	part, err := strconv.Atoi(os.Getenv("COPPICE_TASK_INDEX"))
	if err = cmp.Or(err, readJSON(inputFile, &in)); err != nil {
		return err
	}
	out, err := chain(in, part, inFiles())
	return cmp.Or(err, writeJSON(outputFile, out))
}

// inFiles follows the rules for a command's file checkpoints, and prints each step.
func inFiles() keeper {
	saved, wanted := filepath.Join(os.Getenv("COPPICE_CHECKPOINT_DIR"), "progress"), os.Getenv("COPPICE_CHECKPOINT_WANTED")
	return keeper{
		restore: func(at *progress) (bool, error) {
			if !exists(saved) {
				return false, nil
			}
			return true, readJSON(saved, at)
		},
		save: func(at *progress) error {
			if fmt.Println(at.Step); !exists(wanted) {
				return nil
			}
			if err := writeJSON(saved, at); err != nil {
				return err
			}
			if _, err := os.ReadFile(wanted); !errors.Is(err, fs.ErrNotExist) {
				return err
			}
			return nil
		},
	}
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

func readJSON(path string, into any) error {
	text, err := os.ReadFile(path)
	return cmp.Or(err, json.Unmarshal(text, into))
}

func writeJSON(path string, value any) error {
	text, err := json.Marshal(value)
	return cmp.Or(err, os.WriteFile(path, text, 0o644))
}

// commandEnv spares each command the second for which the race detector lingers.
func (w *world) commandEnv() map[string]string {
	return map[string]string{historyVariable: w.history.Name(), "GORACE": "atexit_sleep_ms=0"}
}

// submitCommand does as coppice run does, which has no way to raise the crash limit.
func (w *world) submitCommand(ctx context.Context, c *client.Client, t task) (client.JobID, error) {
	dir, err := os.MkdirTemp("", "inputs")
	if err != nil {
		return "", err
	}
	defer os.RemoveAll(dir)
	packed, sum, err := pack(dir, t.input())
	request, requestErr := clientlink.Request(command.Service, t.options())
	if err = cmp.Or(err, requestErr); err != nil {
		return "", err
	}
	run := order.Command{Request: request, Spec: command.Spec{
		Version: command.Version, Args: command.Texts([]string{w.program, serviceName}), Outputs: command.Texts([]string{outputFile}), Checkpoints: command.Files,
	}}
	for _, name := range []string{historyVariable, "GORACE"} {
		run.Spec.Env = append(run.Spec.Env, command.Text(name+"="+w.commandEnv()[name]))
	}
	if t.work.Form == Array {
		request.Array = fmt.Sprint("1-", t.work.Width)
	}
	value, err := run.Seal(packed, sum)
	if err != nil {
		return "", err
	}
	id, err := new(jobclient.Submitter).Submit(ctx, clientlink.Of(c).Grid.Masters, request, value)
	return client.JobID(fmt.Sprint(id)), err
}

func pack(dir string, in input) (packed codec.File, sum []byte, err error) {
	file, err := os.Create(filepath.Join(dir, "inputs.tar"))
	if err != nil {
		return packed, nil, err
	}
	defer file.Close()
	inputs, err := archive.NewInputs(file, dir)
	if err != nil {
		return packed, nil, err
	}
	defer inputs.Close()
	if err := cmp.Or(writeJSON(filepath.Join(dir, inputFile), in), inputs.Add(inputFile)); err != nil {
		return packed, nil, err
	}
	sum, err = inputs.Pack()
	return codec.NewFile(file.Name()), sum, err
}

// commandResult waits for a command or an array.
func commandResult(ctx context.Context, c *client.Client, id client.JobID, work Work) (outputs []output, err error) {
	job := jobclient.Job{Masters: clientlink.Of(c).Grid.Masters}
	if job.ID, err = jobclient.ParseID(string(id)); err != nil {
		return nil, err
	}
	end, err := job.End(ctx)
	if err = cmp.Or(err, job.Failure(end)); err != nil {
		return nil, err
	}
	if work.Form == Command {
		out, err := fetch(ctx, job, end, work)
		return []output{out}, err
	}
	_, err = job.Tasks(ctx, false, func(end *pb.ShowResponse) error {
		out, err := fetch(ctx, job.Of(end), end, work)
		outputs = append(outputs, out)
		return err
	}, nil)
	sortByPart(outputs)
	return outputs, err
}

// fetch brings back a task's output, and fails unless its log has each step once.
func fetch(ctx context.Context, job jobclient.Job, end *pb.ShowResponse, work Work) (out output, err error) {
	dir, err := os.MkdirTemp("", "outputs")
	if err != nil {
		return out, err
	}
	defer os.RemoveAll(dir)
	var log, right strings.Builder
	if err := cmp.Or(job.FinalLogs(ctx, end, jobclient.Streams{Stdout: &log, Stderr: &log}), job.Outputs(ctx, end, dir)); err != nil {
		return out, err
	}
	for step := range work.Steps {
		fmt.Fprintln(&right, step+1)
	}
	if log.String() != right.String() {
		return out, fmt.Errorf("%s has %d steps, and the log %q", job, work.Steps, log.String())
	}
	return out, readJSON(filepath.Join(dir, outputFile), &out)
}
