package ledger

import pb "github.com/coppice-grid/coppice/proto"

// Offer replaces the list of the SeD's services, and ends the leases that it can no longer serve.
// Their attempts that run go on, and those that wait go back to their supervisors. So Run is never
// asked for a service that is not in the list, except under AnyService.
func (l *Ledger) Offer(services []*pb.Service) {
	l.self.Services = services
	for _, e := range l.leases {
		if e.slots > 0 && Weight(l.self, e.need) == 0 {
			l.revoke(e)
		}
	}
	l.publish()
}
