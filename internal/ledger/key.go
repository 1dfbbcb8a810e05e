package ledger

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"slices"
	"strconv"

	pb "github.com/coppice-grid/coppice/proto"
)

// Key names a supervisor.
type Key struct {
	User string
	ID   uint64
}

// JobSession is the id of the session in which the leading master supervises a user's jobs.
const JobSession = 0

// The call of an array's task has its job's id in the low bits, and its place in the array above.
const (
	jobBits = 44
	// MaxTasks is the size of the largest array.
	MaxTasks = 1<<(64-jobBits) - 1
)

// TaskCall returns the call that runs an array's task, counted from zero.
func TaskCall(job uint64, place int) uint64 { return uint64(place+1)<<jobBits | job }

// JobOf undoes TaskCall. For a job that is no array, it returns the id and -1.
func JobOf(call uint64) (job uint64, place int) {
	return call & (1<<jobBits - 1), int(call>>jobBits) - 1
}

// Name returns the id by which users know one of the session's calls.
func (k Key) Name(call uint64) string {
	if k.ID == JobSession {
		job, _ := JobOf(call)
		return strconv.FormatUint(job, 10)
	}
	return fmt.Sprintf("%016x-%d", k.ID, call)
}

// Compare orders keys.
func (k Key) Compare(o Key) int { return cmp.Or(cmp.Compare(k.User, o.User), cmp.Compare(k.ID, o.ID)) }

// Nested returns the session in which one of k's calls makes calls of its own. It is the same for
// every attempt, so each finds what the last one left.
func (k Key) Nested(call uint64) Key {
	sum := sha256.Sum256(fmt.Append(nil, k.ID, " ", call))
	return Key{k.User, max(binary.BigEndian.Uint64(sum[:])&^1, 2)}
}

// IsNested tells the sessions of SeDs from those of clients, whose ids are odd, and of jobs.
func (k Key) IsNested() bool { return k.ID != JobSession && k.ID&1 == 0 }

// FrameworkSession returns the id of the session in which a user's framework of that name runs its
// tasks. It is the same for every instance, so each finds what the last one left.
func FrameworkSession(name string) uint64 {
	sum := sha256.Sum256([]byte(name))
	return binary.BigEndian.Uint64(sum[:]) | 1
}

// Holders returns the SeDs that hold the session, or only those where it is orphaned.
func (k Key) Holders(members []*pb.Member, orphaned bool) (seds []*pb.Peer) {
	for _, m := range members {
		if slices.ContainsFunc(m.GetSessions(), func(s *pb.Session) bool {
			return s.GetId() == k.ID && s.GetUser() == k.User && (s.GetOrphaned() || !orphaned)
		}) {
			seds = append(seds, m.GetPeer())
		}
	}
	return seds
}
