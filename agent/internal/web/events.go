package web

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"

	"github.com/coppice-grid/coppice/internal/events"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/view"
	pb "github.com/coppice-grid/coppice/proto"
)

func listEvents(x *exchange) error {
	cursor, limit, err := x.numbered(longPages, 64)
	if err != nil {
		return err
	}
	// One more than the page holds tells whether another follows.
	request := &pb.ListEventsRequest{Limit: uint32(limit + 1), Kinds: strings.Fields(strings.ReplaceAll(x.query("kind"), ",", " ")), Search: x.query("search")}
	switch order := x.query("order"); order {
	case "", "oldest":
		request.After = cursor
	case "newest":
		request.Before, request.NewestFirst = cursor, true
	default:
		return fault.New(fault.Invalid, "%.32q is no order; give oldest or newest", order)
	}
	found, last, err := events.Find(x.ctx(), x.guest.Masters, request)
	if err != nil {
		return err
	}
	var end paging
	if len(found) > limit {
		found, end = found[:limit], nextAt(true, found[limit-1].GetNumber())
	}
	page := end.of("events", view.All(found, view.EventOf))
	page["last"] = last
	return x.reply(page)
}

func followEvents(x *exchange) error {
	text := cmp.Or(x.request.Header.Get("Last-Event-ID"), x.query("after"), "0")
	after, err := strconv.ParseUint(text, 10, 64)
	if err != nil {
		return fault.New(fault.Invalid, "%.32q is no event's number; give that of the last one that you have", text)
	}
	return x.stream(func(s *stream) error {
		reader := events.Reader{Masters: x.guest.Masters, After: after}
		return reader.Follow(x.ctx(), func(e *pb.GridEvent) error {
			return s.send(fmt.Sprint("id: ", e.GetNumber()), view.EventOf(e))
		}, func(error) {})
	})
}
