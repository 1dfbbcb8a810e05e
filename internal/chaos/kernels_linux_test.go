package chaos

import (
	"cmp"
	"slices"

	"github.com/coppice-grid/coppice/sed/kernel"
)

const treeService = "tree"

var treeProgram = kernel.New[*branch](treeService, kernel.Parent[*branch]("branch"))

// branch does the parts From to To of some work. A child that is lost or counted twice shows in Outputs.
type branch struct {
	In       input
	From, To int
	Outputs  []output
}

func (b *branch) Act(ctx *kernel.Context) error {
	if b.From < b.To {
		middle := (b.From + b.To) / 2
		ctx.Send(&branch{In: b.In, From: b.From, To: middle})
		ctx.Send(&branch{In: b.In, From: middle + 1, To: b.To})
		return nil
	}
	// A tree is saved between its kernels, so a leaf keeps nothing.
	out, err := chain(b.In, b.From, keeper{func(*progress) (bool, error) { return false, nil }, func(*progress) error { return ctx.Err() }})
	b.Outputs = append(b.Outputs, out)
	return err
}

func (b *branch) React(_ *kernel.Context, child *branch) error {
	b.Outputs = append(b.Outputs, child.Outputs...)
	sortByPart(b.Outputs)
	return nil
}

func sortByPart(outputs []output) {
	slices.SortFunc(outputs, func(a, b output) int { return cmp.Compare(a.Part, b.Part) })
}
