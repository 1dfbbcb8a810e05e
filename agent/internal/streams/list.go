package streams

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"github.com/coppice-grid/coppice/internal/codec"
	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/transport"
	pb "github.com/coppice-grid/coppice/proto"
)

func (s service) ListStreams(_ *pb.ListStreamsRequest, out pb.StreamService_ListStreamsServer) error {
	d, err := s.desk()
	if err != nil {
		return err
	}
	caller := transport.CallerOf(out.Context())
	list, err := d.list(time.Now(), func(user string) bool { return caller.Role == identity.Admin || user == caller.Name })
	for i := 0; i < len(list) && err == nil; i++ {
		err = out.Send(list[i])
	}
	return err
}

// list describes the streams of some users, oldest first. It has nothing measured.
func (d *Desk) list(now time.Time, shown func(user string) bool) (list []*pb.ListStreamsResponse, err error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.forgetSilent(now)
	encode := func(value any) []byte {
		encoded, failure := codec.Encode(value)
		err = cmp.Or(err, failure)
		return encoded.Data
	}
	for _, k := range slices.SortedFunc(maps.Keys(d.streams), func(a, b key) int { return cmp.Compare(d.streams[a].number, d.streams[b].number) }) {
		if !shown(k.user) {
			continue
		}
		s := d.streams[k]
		item := &pb.ListStreamsResponse{Number: s.number, User: k.user, Flow: encode(s.planned)}
		if plan, delay, _ := d.plan(s); plan != nil {
			item.Plan = encode(plan)
		} else {
			item.Delay = delay
		}
		if list = append(list, item); len(list) == 1 {
			item.Network = encode(d.chart.network)
		}
	}
	return list, err
}
