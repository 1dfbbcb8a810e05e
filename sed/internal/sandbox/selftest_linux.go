package sandbox

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/sed/internal/criu"
)

var errNoDumps = fault.New(fault.Incompatible, "this SeD offers no process checkpoints; see why with: coppice doctor")

// offerProcesses offers process checkpoints if one can be taken and restored.
func (m *Machine) offerProcesses(ctx context.Context, setting string) error {
	if setting == off {
		return nil
	}
	var err error
	if m.criu, err = criu.Find(setting); err != nil && setting != "" {
		return fault.New(fault.Invalid, "criu: %w; name the CRIU program, or set it to off", err)
	}
	var reason string
	switch {
	case m.isolation != rootNamespaces:
		reason = "CRIU needs root and the right to make namespaces; start the SeD as root, outside a container or in a privileged one"
	case err != nil:
		reason = "CRIU is not installed; install version 4 or later, or name it with the setting criu"
	default:
		m.Processes, m.ownClock = true, true
		if m.tryKeeper(ctx, Spec{Dumpable: true}) != nil {
			m.ownClock = false
		}
		if err := m.trial(ctx, tryDump); err != nil {
			reason = fmt.Sprintf("a trial of %s failed (%v); install CRIU 4 or later, and run: criu check", m.criu, err)
		}
	}
	if reason != "" {
		m.Processes = false
		m.Unoffered = append(m.Unoffered, "Process checkpoints are not offered, because "+reason+".")
	} else if !m.ownClock {
		m.Unenforced = append(m.Unenforced, "A restored program's monotonic clock may jump, because the kernel cannot give it a time namespace; use Linux 6.2 or later.")
	}
	return nil
}

// tryDump dumps a shell, restores it, and lets it finish.
func tryDump(ctx context.Context, t *Task) error {
	const code = 42
	spec := Spec{Args: []string{"/bin/sh", "-c", fmt.Sprintf("until [ -e finish ]; do :; done; echo done; exit %d", code)}, Dumpable: true}
	p, err := t.Start(ctx, spec)
	if err != nil {
		return err
	}
	images := filepath.Join(t.dir, "image")
	err = p.Dump(ctx, images, func(Needs) error { return nil })
	p.Kill()
	p.Wait()
	if err != nil {
		return err
	}
	if err := os.WriteFile(filepath.Join(t.Work, "finish"), nil, 0o600); err != nil {
		return err
	}
	var output strings.Builder
	spec.Stdout = &output
	if p, err = t.Restore(ctx, spec, images); err != nil {
		return err
	}
	defer context.AfterFunc(ctx, p.Kill)()
	if exit := p.Wait(); exit.Code != code || output.String() != "done\n" {
		return errors.Join(fmt.Errorf("the restored program ended with code %d and output %q", exit.Code, output.String()), exit.Err)
	}
	return nil
}
