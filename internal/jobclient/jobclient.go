// Package jobclient submits jobs and fetches their results, for the library and the command line.
package jobclient

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync/atomic"
	"time"
	"unicode/utf8"

	"github.com/coppice-grid/coppice/internal/codec"
	"github.com/coppice-grid/coppice/internal/data"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/payload"
	"github.com/coppice-grid/coppice/internal/transport"
	"github.com/coppice-grid/coppice/internal/wake"
	pb "github.com/coppice-grid/coppice/proto"
)

// maxKey is the length of a job's longest key.
const maxKey = 200

// MaxData is how many of its input's data may decide where a job runs.
const MaxData = 16

// Decisive returns the ids of those of an input's data that decide where its job runs.
func Decisive(handles []data.Handle) (ids []string) {
	for _, h := range handles[:min(len(handles), MaxData)] {
		ids = append(ids, h.ID)
	}
	return ids
}

// SubmitTime bounds the submission of an input of some size, on the slowest link that it allows for.
func SubmitTime(size int64) time.Duration {
	const least, bytesASecond = 20 * time.Second, 50_000
	return least + time.Duration(size/bytesASecond)*time.Second
}

// ParseID reads a job's id.
func ParseID(text string) (uint64, error) {
	id, err := strconv.ParseUint(strings.TrimSpace(text), 10, 64)
	if err != nil {
		return 0, fault.New(fault.NotFound, "%.64q is no job's id, which is a number; see yours with: coppice job list", text)
	}
	return id, nil
}

// Submitter submits jobs. The zero value is ready, and it is safe for concurrent use.
type Submitter struct {
	// Stalled, if set, hears each time why an input cannot be stored yet.
	Stalled func(error)

	newest atomic.Pointer[sighting]
}

// sighting is the id of what was lately the grid's newest job.
type sighting struct {
	id uint64
	at time.Time
}

// after returns the id of a recent job. With an old one, a request that has to be repeated could
// not be told from that of a job which is forgotten by now.
func (s *Submitter) after(ctx context.Context, masters *transport.Masters) (uint64, error) {
	if last := s.newest.Load(); last != nil && time.Since(last.at) < time.Second {
		return last.id, nil
	}
	var response *pb.NewestResponse
	err := outlast(ctx, masters, func(jobs pb.JobServiceClient) (err error) {
		response, err = jobs.Newest(ctx, &pb.NewestRequest{})
		return err
	})
	if err == nil {
		s.newest.Store(&sighting{response.GetId(), time.Now()})
	}
	return response.GetId(), err
}

// Submit returns once the job is durable. A request without a key gets a random one, and one with a
// key but no digest gets that of its input, unless it is a rerun.
func (s *Submitter) Submit(ctx context.Context, masters *transport.Masters, request *pb.SubmitRequest, input codec.Value) (id uint64, err error) {
	if request.Key == "" {
		request.Key = rand.Text()
	} else if request.Digest == 0 && request.Rerun == 0 {
		if request.Digest, err = digest(request.GetNeed().GetService(), input); err != nil {
			return 0, err
		}
		// A job that keeps its result is not a repeat of one that does not.
		request.Digest ^= uint64(request.GetKeep())
	}
	if payload.Small(input) {
		request.Input = input.Data
	} else {
		request.Bulk = payload.Describe(input)
		if err := outlast(ctx, masters, func(jobs pb.JobServiceClient) (err error) {
			request.Staged, err = stage(ctx, jobs, input)
			if s.Stalled != nil && errors.Is(err, fault.Unavailable) {
				s.Stalled(err)
			}
			return err
		}); err != nil {
			return 0, err
		}
	}
	if request.After, err = s.after(ctx, masters); err != nil {
		return 0, err
	}
	// unsure says that a request went out and got no answer, so the job may exist.
	unsure := false
	err = outlast(ctx, masters, func(jobs pb.JobServiceClient) error {
		for {
			response, err := jobs.Submit(ctx, request)
			if err != nil {
				unsure = unsure || !transport.Final(err)
				return err
			}
			id = response.GetId()
			if !response.GetTooOld() {
				return nil
			}
			if unsure {
				return fault.New(fault.Lost, "the grid has forgotten jobs since the submission began, as its job-history is short")
			}
			request.After = id
		}
	})
	if err != nil && unsure {
		err = fmt.Errorf("%w; the job may or may not have been submitted, so try again only with a key, or after: coppice job list", err)
	}
	return id, err
}

// digest hashes the input as JSON, in which neither a map's order nor a file's id shows. Of the
// files it takes the names and sizes.
func digest(service string, input codec.Value) (uint64, error) {
	text, err := codec.ToJSON(input.Data)
	var size int64
	for _, file := range input.Files {
		size += file.Size
	}
	sum := sha256.Sum256(fmt.Appendf(text, "%d %s", size, service))
	return binary.BigEndian.Uint64(sum[:]), err
}

func stage(ctx context.Context, jobs pb.JobServiceClient, input codec.Value) (string, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	stream, err := jobs.Stage(ctx)
	if err != nil {
		return "", err
	}
	source, err := payload.Open(input, 0)
	if err != nil {
		return "", err
	}
	if err := transport.Upload(source, func(chunk []byte) error { return stream.Send(&pb.StageRequest{Data: chunk}) }); err != nil {
		return "", err
	}
	response, err := stream.CloseAndRecv()
	return response.GetBlob(), err
}

// outlast repeats a request through outages of the masters, however long.
func outlast(ctx context.Context, masters *transport.Masters, request func(pb.JobServiceClient) error) error {
	var backoff wake.Backoff
	var outage error
	for {
		err := masters.Do(ctx, func(conn *transport.Conn) error { return request(converse(conn)) })
		if errors.Is(err, fault.Unavailable) {
			outage = err
		} else if err == nil || ctx.Err() == nil || outage == nil {
			return err
		}
		if !backoff.Wait(ctx) {
			return fault.New(fault.KindOf(ctx.Err()), "gave up waiting (%w): %w", ctx.Err(), outage)
		}
	}
}

// CheckKey refuses what cannot be a job's key.
func CheckKey(key string) error {
	if key == "" || len(key) > maxKey || !utf8.ValidString(key) {
		return fault.New(fault.Invalid, "a job's key must be 1 to %d bytes of text", maxKey)
	}
	return nil
}
