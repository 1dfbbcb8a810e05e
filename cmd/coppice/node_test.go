package main

import (
	"context"
	"errors"
	"testing"

	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/view"
	pb "github.com/coppice-grid/coppice/proto"
)

func TestAWaitForANodeOutlastsAnOutageButNoRefusal(t *testing.T) {
	answers := []error{nil, fault.Unavailable, fault.Denied}
	last, err := awaitNode(t.Context(), "s1", func(context.Context) ([]*pb.NodePower, error) {
		if len(answers) == 0 {
			t.Fatal("it asks again after a refusal")
		}
		err := answers[0]
		answers = answers[1:]
		return []*pb.NodePower{{Name: "s1", State: "waking"}}, err
	}, view.NodePowerOf, func(view.NodePower) bool { return false })
	if !errors.Is(err, fault.Denied) || last.State != "waking" {
		t.Errorf("got %+v and %v", last, err)
	}
}
