package web

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/coppice-grid/coppice/internal/events"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/order"
	"github.com/coppice-grid/coppice/internal/view"
	pb "github.com/coppice-grid/coppice/proto"
)

func listEvents(x *exchange) error {
	cursor, limit, pageErr := x.numbered(longPages, 64)
	search, err := order.Parsed(x.parameters(), "search", parseSearch)
	newestFirst := x.query("order") == "newest"
	if !newestFirst && cmp.Or(x.query("order"), "oldest") != "oldest" {
		err = fault.New(fault.Invalid, "%.32q is no order; give oldest or newest", x.query("order"))
	}
	kinds, kindErr := events.ParseKinds(x.query("kind"))
	if err = cmp.Or(pageErr, kindErr, err); err != nil {
		return err
	}
	reader := events.Reader{Masters: x.guest.Masters}
	if !newestFirst {
		reader.After = cursor
	}
	words := strings.Fields(strings.ToLower(search))
	var found []*pb.GridEvent
	if err := reader.Read(x.ctx(), func(e *pb.GridEvent) error {
		if (len(kinds) == 0 || slices.Contains(kinds, e.GetKind())) && (!newestFirst || cursor == 0 || e.GetNumber() < cursor) && mentions(e, words) {
			found = append(found, e)
		}
		return nil
	}); err != nil {
		return err
	}
	if newestFirst {
		slices.Reverse(found)
	}
	var end paging
	if len(found) > limit {
		found, end = found[:limit], nextAt(true, found[limit-1].GetNumber())
	}
	page := end.of("events", view.All(found, view.EventOf))
	page["last"] = reader.After
	return x.reply(page)
}

func mentions(e *pb.GridEvent, words []string) bool {
	if len(words) == 0 {
		return true
	}
	text := strings.ToLower(strings.Join([]string{e.GetNode(), e.GetUser(), e.GetCall(), e.GetMessage()}, " "))
	return !slices.ContainsFunc(words, func(word string) bool { return !strings.Contains(text, word) })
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
