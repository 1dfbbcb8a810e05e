package calls

import (
	"math"

	pb "github.com/coppice-grid/coppice/proto"
)

// Request asks for a job that runs under the policy.
func (p Policy) Request() *pb.SubmitRequest {
	return &pb.SubmitRequest{
		Need: p.Need.Wire(), AtMostOnce: p.AtMostOnce, Stay: p.Stay, CheckpointEvery: int64(p.CheckpointEvery), Keep: p.Keep,
		Retries: uint32(min(p.Retries, math.MaxInt32)), CrashLimit: uint32(min(p.CrashLimit, math.MaxInt32)),
	}
}
