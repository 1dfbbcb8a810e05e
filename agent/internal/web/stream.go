package web

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"sync"
	"time"

	"github.com/coppice-grid/coppice/internal/wake"
)

// beatPeriod keeps proxies from closing a quiet stream, and finds a reader who has gone.
const beatPeriod = 15 * time.Second

// stream is a response of server-sent events.
type stream struct {
	mu sync.Mutex
	x  *exchange
}

func (s *stream) write(text string) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if _, err := s.x.Write([]byte(text)); err != nil {
		return err
	}
	return s.x.flush()
}

// send takes a line such as "event: end" to go before the data. JSON has no line ends to break out by.
func (s *stream) send(head string, value any) error {
	text, err := json.Marshal(value)
	if err != nil {
		return err
	}
	return s.write(fmt.Sprintf("%s\ndata: %s\n\n", head, text))
}

// stream answers with what feed sends, and then with its error.
func (x *exchange) stream(feed func(*stream) error) error {
	x.Header().Set("Content-Type", "text/event-stream")
	x.Header().Set("X-Accel-Buffering", "no")
	s := &stream{x: x}
	if err := s.write(": open\n\n"); err != nil || x.request.Method == http.MethodHead {
		return err
	}
	var beater sync.WaitGroup
	defer beater.Wait()
	ctx, stop := context.WithCancel(x.ctx())
	defer stop()
	beater.Go(func() { wake.Every(ctx, beatPeriod, func() { _ = s.write(":\n\n") }) }) // a failure ends the request
	if err := x.explain(feed(s)); err != nil {
		return s.send("event: failure", describe(err))
	}
	return nil
}
