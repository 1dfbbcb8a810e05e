package main

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/coppice-grid/coppice/internal/order"
	"github.com/coppice-grid/coppice/internal/taskset"
	"github.com/coppice-grid/coppice/internal/view"
	"github.com/coppice-grid/coppice/internal/wording"
	pb "github.com/coppice-grid/coppice/proto"
)

// failures gathers the tasks of an array that failed.
type failures struct {
	indexes  []uint32
	byReason map[string][]uint32
	// names are those of a workflow's tasks, and logged is one that has printed something.
	names  map[uint32]string
	logged string
}

func (f *failures) note(end *pb.ShowResponse) error {
	if task := end.GetJob(); task.GetState() == "failed" {
		if f.byReason == nil {
			f.byReason, f.names = make(map[string][]uint32), make(map[uint32]string)
		}
		if name := task.GetTaskName(); name != "" {
			if f.names[task.GetTask()] = name; f.logged == "" && hasLog(end) {
				f.logged = name
			}
		}
		reason, _, _ := strings.Cut(cmp.Or(end.GetError().GetMessage(), task.GetReason()), "\n")
		reason = wording.Shorten(reason, order.MaxTitle)
		f.indexes, f.byReason[reason] = append(f.indexes, task.GetTask()), append(f.byReason[reason], task.GetTask())
	}
	return nil
}

// summary words the end of an array that did not succeed, with the commonest reasons first.
func (f *failures) summary(array *pb.Job, advice string) string {
	lines := []string{fmt.Sprintf("job %d: %s", array.GetId(), view.CountsOf(array.GetTasks()))}
	if array.GetState() == "cancelled" || array.GetWorkflow() && len(f.indexes) == 0 {
		lines = append(lines, "  "+array.GetReason())
	}
	reasons := slices.SortedFunc(maps.Keys(f.byReason), func(a, b string) int {
		return cmp.Or(len(f.byReason[b])-len(f.byReason[a]), cmp.Compare(slices.Min(f.byReason[a]), slices.Min(f.byReason[b])))
	})
	var others []uint32
	for i, reason := range reasons {
		if i < maxReasons {
			lines = append(lines, fmt.Sprintf("  %s: %s", f.name(f.byReason[reason]), reason))
		} else {
			others = append(others, f.byReason[reason]...)
		}
	}
	if len(others) > 0 {
		lines = append(lines, fmt.Sprintf("  %s: other reasons", f.name(others)))
	}
	if advice != "" {
		lines = append(lines, advice)
	}
	logged := f.logged
	if len(f.indexes) > 0 && !array.GetWorkflow() {
		logged = fmt.Sprint(slices.Min(f.indexes))
	}
	if logged != "" {
		lines = append(lines, fmt.Sprintf("See what one printed with: coppice job logs %d --task %s", array.GetId(), wording.ShellWord(logged)))
	}
	if array.GetWorkflow() {
		return strings.Join(append(lines, fmt.Sprintf("Run what is left with: coppice job rerun %d", array.GetId()),
			fmt.Sprintf("Or, after a change to the flow or its files: coppice flow run FLOW --resume %d", array.GetId())), "\n")
	}
	return strings.Join(append(lines, fmt.Sprintf("Run only those again with: coppice job rerun %d", array.GetId())), "\n")
}

func (f *failures) name(indexes []uint32) string {
	if len(indexes) == 1 {
		return "task " + f.brief(indexes)
	}
	return fmt.Sprintf("%d tasks (%s)", len(indexes), f.brief(indexes))
}

// brief lists the first few of some tasks.
func (f *failures) brief(indexes []uint32) string {
	if len(f.names) == 0 {
		return taskset.Of(indexes).Brief()
	}
	names := f.namesOf(indexes)
	if len(names) > maxReasons {
		names = append(names[:maxReasons], "...")
	}
	return strings.Join(names, ", ")
}

func (f *failures) namesOf(indexes []uint32) (names []string) {
	for _, index := range slices.Sorted(slices.Values(indexes)) {
		names = append(names, f.names[index])
	}
	return names
}
