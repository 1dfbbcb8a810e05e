package metrics

import (
	"strconv"

	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/transport"
	"github.com/coppice-grid/coppice/internal/tree"
)

// Node is the source of what every kind of node has.
func Node(creds *identity.Credentials, branch *tree.Node) Source {
	return func(s Sheet) {
		s.Gauge("build_info", "The versions of Coppice and of its protocol.", 1, "version", transport.Build(), "protocol", strconv.Itoa(transport.Protocol))
		issued, expires := creds.Life()
		s.Gauge("certificate_issued_timestamp_seconds", "When the node's certificate was issued.", float64(issued.Unix()))
		s.Gauge("certificate_expiry_timestamp_seconds", "When the node's certificate expires.", float64(expires.Unix()))

		h := branch.Health()
		if creds.Role != identity.SeD {
			s.Gauge("children", "Nodes that are attached to this one.", float64(h.Children))
			s.Counter("child_suspicions_total", "Times that a child's heartbeats stopped.", float64(h.ChildSuspicions))
		}
		if creds.Role == identity.Master {
			return
		}
		s.Flag("parent_attached", "Whether the node has a parent that it hears.", h.Attached)
		s.Counter("parent_suspicions_total", "Times that a parent's heartbeats stopped.", float64(h.ParentSuspicions))
		s.Counter("reattachments_total", "Times that the node attached after its first.", float64(h.Reattachments))
		if h.Attached {
			s.Gauge("parent_round_trip_seconds", "The last round trip to the parent, or zero until one is measured.", h.Delay.Seconds())
			s.Gauge("parent_jitter_seconds", "The jitter of the parent's heartbeats.", h.Jitter.Seconds())
			s.Gauge("parent_loss_ratio", "The share of the parent's heartbeats that is lost.", h.Loss)
		}
	}
}
