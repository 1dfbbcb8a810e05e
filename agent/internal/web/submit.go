package web

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"mime"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/coppice-grid/coppice/internal/codec"
	"github.com/coppice-grid/coppice/internal/command"
	"github.com/coppice-grid/coppice/internal/config"
	"github.com/coppice-grid/coppice/internal/data"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/jobclient"
	"github.com/coppice-grid/coppice/internal/order"
	"github.com/coppice-grid/coppice/internal/view"
	"github.com/coppice-grid/coppice/internal/wake"
	pb "github.com/coppice-grid/coppice/proto"
)

var callFields = slices.Concat([]string{"service", "input", "name", "timeout", "at-most-once"}, order.PolicyOptions)

func (s *Server) submit(x *exchange) error {
	read := readCall
	if kind, _, _ := mime.ParseMediaType(x.request.Header.Get("Content-Type")); kind == "multipart/form-data" {
		read = s.readUpload
	}
	request, input, err := read(x)
	if err != nil {
		return err
	}
	id, err := s.handIn(x, request, input)
	if err != nil {
		return err
	}
	// The job is durable, so its id must reach the user whatever has become of the leader since.
	job := &pb.Job{Id: id, User: x.pass.GetUser(), Service: request.GetNeed().GetService(), Title: request.GetTitle(), State: "queued"}
	if shown, err := x.look(x.job(id)); err == nil {
		job = shown.GetJob()
	}
	x.Header().Set("Location", fmt.Sprint("/api/v1/jobs/", id))
	return x.replyWith(http.StatusCreated, view.JobOf(job))
}

var errLeaderless = fault.New(fault.Unavailable,
	"this master has known no leader for %s, and cannot tell whether the job was submitted; try again with a key, or check the grid with: coppice doctor", leaderlessTime)

// handIn submits a job. A large input may take hours, but does not wait that long for a leader.
func (s *Server) handIn(x *exchange, request *pb.SubmitRequest, input codec.Value) (uint64, error) {
	var watcher sync.WaitGroup
	defer watcher.Wait()
	ctx, end := context.WithCancelCause(x.ctx())
	defer end(nil)
	led := time.Now()
	watcher.Go(func() {
		wake.Every(ctx, recheckPeriod, func() {
			if s.Replica.HasLeader() {
				led = time.Now()
			} else if time.Since(led) >= leaderlessTime {
				end(errLeaderless)
			}
		})
	})
	bounded, cancel := context.WithTimeout(ctx, jobclient.SubmitTime(input.Size()))
	defer cancel()
	id, err := x.guest.submitter.Submit(bounded, x.guest.Masters, request, input)
	if err != nil && errors.Is(context.Cause(ctx), errLeaderless) {
		err = errLeaderless
	}
	return id, err
}

func readCall(x *exchange) (request *pb.SubmitRequest, input codec.Value, err error) {
	f, err := x.readObject(callFields...)
	if err != nil {
		return nil, input, err
	}
	switch f.String("service") {
	case "":
		return nil, input, fault.New(fault.Invalid, `the body names no service; send {"service": NAME, "input": VALUE}, or a script as multipart/form-data`)
	case command.Service:
		return nil, input, fault.New(fault.Invalid, "a program is not called with JSON; send it in the field script of multipart/form-data")
	}
	policy, policyErr := order.PolicyOf(f)
	timeout, timeoutErr := order.Parsed(f, "timeout", config.ParseDuration)
	once, onceErr := order.Parsed(f, "at-most-once", order.ParseSwitch)
	value, inputErr := order.Parsed(f, "input", func(text string) (codec.Raw, error) { return codec.FromJSON([]byte(text)) })
	if err := cmp.Or(config.CheckService(f.String("service")), policyErr, timeoutErr, onceErr, inputErr); err != nil {
		return nil, input, err
	}
	if input, err = codec.Encode(codec.MarkHandles(value, data.Meant)); err != nil {
		return nil, input, err
	}
	request = policy.Request(f.String("service"))
	request.Title, request.Timeout, request.AtMostOnce = order.Title(f, nil), int64(timeout), once
	handles, err := data.Handles(x.pass.GetUser(), codec.Handles(input.Data))
	request.Data = jobclient.Decisive(handles)
	return request, input, err
}
