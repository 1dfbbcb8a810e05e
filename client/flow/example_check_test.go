package flow_test

import (
	"fmt"

	"github.com/coppice-grid/coppice/client/flow"
)

func ExampleFlow_Check() {
	f := flow.Flow{Name: "faces", Tasks: []flow.Task{
		{Name: "decode", Command: []string{"python3", "decode.py"}, Outputs: []flow.Output{{To: "detetc"}}},
		{Name: "detect", Service: "detect"},
	}}
	fmt.Println(f.Check())
	// Output: the task "decode" has an output to the unknown task "detetc" (did you mean "detect"?); outputs names the tasks that follow and no files, so correct the name, or add that task
}
