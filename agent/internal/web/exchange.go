package web

import (
	"context"
	"encoding/json"
	"io"
	"net/http"
	"slices"
	"strconv"
	"time"

	pb "github.com/coppice-grid/coppice/proto"
)

// exchange is one request and its response. Neither body may stall, and either may take any time.
type exchange struct {
	http.ResponseWriter
	request *http.Request
	control *http.ResponseController
	// body is the request's, without the limits that a handler puts on it.
	body io.Reader
	// status is zero until the response has begun.
	status   int
	cleanUps []func()

	// The rest is set once the user is known. hash is that of the pass's secret.
	hash  string
	pass  *pb.UsePassResponse
	guest *guest
	// isBulky says that it holds one of the guest's tokens for that.
	isBulky bool
}

type object = map[string]any

func newExchange(w http.ResponseWriter, request *http.Request) *exchange {
	x := &exchange{ResponseWriter: w, request: request.WithContext(request.Context()), control: http.NewResponseController(w), body: request.Body}
	x.request.Body = watchedBody{request.Body, x.control}
	return x
}

func (x *exchange) ctx() context.Context { return x.request.Context() }

func (x *exchange) query(name string) string { return x.request.URL.Query().Get(name) }

// unstalled does I/O under a deadline that ends with it, since one that stayed would end an idle stream.
func unstalled(setDeadline func(time.Time) error, do func() (int, error)) (int, error) {
	_ = setDeadline(time.Now().Add(stallTime)) // fails only where the I/O will
	defer func() { _ = setDeadline(time.Time{}) }()
	return do()
}

type watchedBody struct {
	io.ReadCloser
	control *http.ResponseController
}

func (b watchedBody) Read(buffer []byte) (int, error) {
	return unstalled(b.control.SetReadDeadline, func() (int, error) { return b.ReadCloser.Read(buffer) })
}

func (x *exchange) WriteHeader(status int) {
	if x.status = status; x.request.ContentLength != 0 && status >= http.StatusBadRequest {
		// The server reads what is left of a short body first.
		_ = x.control.SetReadDeadline(time.Now().Add(headerTime))
	}
	x.ResponseWriter.WriteHeader(status)
}

func (x *exchange) Write(p []byte) (written int, err error) {
	if x.status == 0 {
		x.WriteHeader(http.StatusOK)
	}
	for piece := range slices.Chunk(p, 64<<10) {
		n, err := unstalled(x.control.SetWriteDeadline, func() (int, error) { return x.ResponseWriter.Write(piece) })
		if written += n; err != nil {
			return written, err
		}
	}
	return written, nil
}

func (x *exchange) flush() error {
	_, err := unstalled(x.control.SetWriteDeadline, func() (int, error) { return 0, x.control.Flush() })
	return err
}

// finish bounds what the server still reads and writes after the handler.
func (x *exchange) finish() {
	for _, cleanUp := range slices.Backward(x.cleanUps) {
		cleanUp()
	}
	// Python's clients read nothing until they have sent all, and would see a reset and not the refusal.
	drain := x.status >= http.StatusBadRequest && x.request.ContentLength != 0 && x.request.ProtoMajor == 1 && x.flush() == nil
	if _ = x.control.SetWriteDeadline(time.Now().Add(stallTime)); x.request.ContentLength != 0 {
		_ = x.control.SetReadDeadline(time.Now().Add(headerTime))
	}
	if drain {
		_, _ = io.Copy(io.Discard, x.body)
	}
}

func (x *exchange) send(status int, contentType string, body []byte) error {
	x.Header().Set("Content-Type", contentType)
	x.Header().Set("Content-Length", strconv.Itoa(len(body)))
	x.WriteHeader(status)
	_, err := x.Write(body)
	return err
}

func (x *exchange) reply(value any) error { return x.replyWith(http.StatusOK, value) }

func (x *exchange) replyWith(status int, value any) error {
	text, err := json.Marshal(value)
	if err != nil {
		return err
	}
	return x.send(status, "application/json", append(text, '\n'))
}
