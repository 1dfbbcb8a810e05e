package broker

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/coppice-grid/coppice/internal/ledger"
	"github.com/coppice-grid/coppice/internal/suggest"
	pb "github.com/coppice-grid/coppice/proto"
)

// A demand that nothing fits is hopeless only once each of these has passed.
const (
	// settling lets the tree gather under a new root.
	settling = 3 * time.Second
	// starting lets a SeD that was started together with its client attach.
	starting = time.Second
	// remembered lets a SeD that fitted, or one that ran under the last root, reattach or restart.
	remembered = 10 * time.Second
)

const seeShares = "; see: coppice share"

// AboutShares reports whether a reason to wait is one that the users' shares explain.
func AboutShares(reason string) bool { return strings.HasSuffix(reason, seeShares) }

// company is who uses the grid during a plan.
type company struct {
	several bool
	highest int32
}

// companyOf needs each user's claims to be adjacent.
func companyOf(claims []*claim) company {
	all := company{several: claims[0].user != claims[len(claims)-1].user, highest: claims[0].user.Priority}
	for _, c := range claims {
		all.highest = max(all.highest, c.user.Priority)
	}
	return all
}

// busy says why a claim is short though SeDs could run it. It has no figure that changes with every
// plan, since each change is news for all calls that wait.
func busy(c *claim, others company) string {
	need, u := c.demand.GetNeed(), c.user
	switch {
	case u.MaxSlots > 0 && c.next.slots > u.MaxSlots:
		return fmt.Sprintf("it takes %d slots, and %s may hold %d; ask for fewer cores, or have an admin raise --max-running", c.next.slots, c.holder.User, u.MaxSlots)
	case u.MaxSlots > 0 && u.used.slots-u.promised+c.next.slots > u.MaxSlots:
		return fmt.Sprintf("%s is busy in as many slots as their quota of %d allows", c.holder.User, u.MaxSlots) + seeShares
	}
	reason := fmt.Sprintf("every slot that can run %q is busy", need.GetService())
	if need.GetMemory() > 0 {
		reason += fmt.Sprintf(", or has less than %s free beside it", humanize.IBytes(need.GetMemory()))
	}
	switch {
	case others.highest > u.Priority:
		reason += ", and a user of a higher priority goes first" + seeShares
	case others.several:
		reason += ", and other users have their shares" + seeShares
	}
	return reason
}

// Awaits reports whether a SeD that can meet a need may be about to attach.
func (b *Broker) Awaits(now time.Time, need *pb.Need) bool {
	for _, s := range b.lost {
		if now.Sub(s.left) <= remembered && ledger.Weight(s.Member, need) > 0 && ledger.Wanted(s.Member, need) {
			return true
		}
	}
	age := now.Sub(b.born)
	return b.CutOff || age < settling || age <= remembered && len(b.Expected) > 0
}

// explain tells a supervisor why its claim is short, if that is news.
func (b *Broker) explain(now time.Time, c *claim, options int, others company) {
	d := c.demand
	delay := &pb.Delay{Class: d.GetClass()}
	able := func(s *sed) bool { return ledger.Weight(s.Member, d.GetNeed()) > 0 }
	fits := func(s *sed) bool { return able(s) && ledger.Wanted(s.Member, d.GetNeed()) }
	hopeless := func() bool { return now.Sub(d.born) >= starting && !b.Awaits(now, d.GetNeed()) }
	switch {
	case c.calls >= int(d.GetWant()):
	case options > 0:
		delay.Reason, delay.Busy = busy(c, others), true
	case slices.ContainsFunc(b.Asleep, func(m *pb.Member) bool { return fits(&sed{Member: m}) }):
		delay.Reason = fmt.Sprintf("the SeDs that can run %q are asleep; see which are being woken with: coppice power status", d.GetNeed().GetService())
	case b.has(func(s *sed) bool { return fits(s) && b.welcomes(s, d.GetNeed()) }):
		delay.Reason = fmt.Sprintf("no SeD that offers %q answers this client; if that lasts, check that their ports are open to it for TCP and UDP",
			d.GetNeed().GetService())
	case b.has(fits) && d.GetNeed().GetNode() != "":
		delay.Reason = fmt.Sprintf("%s is drained; an admin can undo that with: coppice node resume %[1]s", d.GetNeed().GetNode())
	case b.has(fits):
		delay.Reason = fmt.Sprintf("every SeD that could run %q is drained; an admin can undo that with: coppice node resume NAME", d.GetNeed().GetService())
	case d.GetNeed().GetNode() != "":
		delay.Reason, delay.Hopeless = b.unsuitable(d.GetNeed()), hopeless()
	case d.GetNeed().GetPath() != "" && b.has(func(s *sed) bool { return ledger.Offers(s.Member, d.GetNeed().GetService()) }):
		delay.Reason = fmt.Sprintf("no running SeD that can take the call holds %q; start one whose setting folders covers it", d.GetNeed().GetPath())
	case b.has(able) && d.GetNeed().GetWhole():
		// A framework adds that it has declined some.
		delay.Reason = fmt.Sprintf("no other SeD can run %q", d.GetNeed().GetService())
	case b.has(able):
		delay.Reason = fmt.Sprintf("no other SeD can go on with this call of %q; add one like the SeD that last ran it", d.GetNeed().GetService())
	case b.CutOff:
		delay.Reason = fmt.Sprintf("no master answers, and no SeD in the part of the grid that does can run %q; see: coppice doctor", d.GetNeed().GetService())
	default:
		delay.Reason, delay.Hopeless = b.misfit(d.GetNeed()), hopeless()
	}
	if delay.GetReason() != d.told.GetReason() || delay.GetHopeless() != d.told.GetHopeless() {
		d.told = delay
		b.host.Explain(c.holder.Key, delay)
	}
}

func (b *Broker) has(such func(*sed) bool) bool {
	for _, s := range b.seds {
		if such(s) {
			return true
		}
	}
	return false
}

// unsuitable says why the SeD that a need names cannot meet it.
func (b *Broker) unsuitable(need *pb.Need) string {
	for _, s := range b.sortedSeDs() {
		switch {
		case s.GetPeer().GetName() != need.GetNode():
		case !ledger.Offers(s.Member, need.GetService()):
			return fmt.Sprintf("%s does not offer %q; see who does with: coppice services", need.GetNode(), need.GetService())
		case ledger.Weight(s.Member, need) > 0:
			return need.GetNode() + " could not go on with it"
		default:
			return fmt.Sprintf("it needs %s, and %s; choose another SeD", wants(need), s.means(need))
		}
	}
	return fmt.Sprintf("no SeD named %s is running; see: coppice status", need.GetNode())
}

func wants(need *pb.Need) string {
	return describe(need.GetCores(), need.GetMemory(), need.GetResources(), need.GetLabels(), need.GetTraits())
}

// means describes what the SeD has for a need.
func (s *sed) means(need *pb.Need) string {
	var traits []string
	if len(need.GetTraits()) > 0 {
		traits = ledger.Traits(s.Member, need.GetService())
	}
	return s.GetPeer().GetName() + " has " + describe(s.GetCapacity().GetCores(), s.GetCapacity().GetMemory(), s.GetCapacity().GetResources(), s.GetLabels(), traits)
}

// misfit says why no SeD can run a call, and what comes nearest.
func (b *Broker) misfit(need *pb.Need) string {
	const shown = 3
	var services, near []string
	for _, s := range b.sortedSeDs() {
		for _, service := range s.GetServices() {
			services = append(services, service.GetName())
		}
		if ledger.Offers(s.Member, need.GetService()) && len(near) < shown {
			near = append(near, s.means(need))
		}
	}
	if len(near) == 0 {
		return fmt.Sprintf("no SeD offers %q%s; list them with: coppice services", need.GetService(), suggest.Hint(need.GetService(), services))
	}
	advice := "ask for less, or add such a SeD"
	if len(need.GetTraits()) > 0 {
		advice += "; see what each lacks for commands with: coppice doctor"
	}
	return fmt.Sprintf("no SeD that offers %q has %s (%s); %s", need.GetService(), wants(need), strings.Join(near, "; "), advice)
}

func describe(cores uint32, memory uint64, countable resources, labels map[string]string, traits []string) string {
	var parts []string
	if cores == 1 {
		parts = append(parts, "1 core")
	} else if cores > 1 {
		parts = append(parts, fmt.Sprintf("%d cores", cores))
	}
	if memory > 0 {
		parts = append(parts, humanize.IBytes(memory))
	}
	for _, name := range slices.Sorted(maps.Keys(countable)) {
		parts = append(parts, fmt.Sprintf("%d of %s", countable[name], name))
	}
	for _, key := range slices.Sorted(maps.Keys(labels)) {
		parts = append(parts, key+"="+labels[key])
	}
	return strings.Join(append(parts, traits...), ", ")
}
