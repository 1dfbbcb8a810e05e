package chaos

import (
	"math/rand/v2"
	"slices"
	"time"
)

// Harm is what a fault does.
type Harm string

// The harms. The last three are to the network between a fault's target and its peers.
const (
	Kill   Harm = "kill"
	Freeze Harm = "freeze"
	OneWay Harm = "one-way"
	TwoWay Harm = "two-way"
	Loss   Harm = "loss"
)

const (
	// Leader is the target that stands for whichever master leads when the fault begins.
	Leader = "leader"
	// Client is the host that submits and calls.
	Client = "client"
	// MeanGap is the mean time from the start of one fault to the next.
	MeanGap = time.Second

	shortestFault = 500 * time.Millisecond
	longestFault  = 6 * time.Second
)

// The hosts of the grid, by role.
var (
	Masters = []string{"m1", "m2", "m3"}
	Agents  = []string{"a1", "a2", "a3"}
	SeDs    = []string{"s1", "s2", "s3", "s4", "s5", "s6"}
	Stores  = []string{"store1", "store2", "store3"}
	Nodes   = slices.Concat(Masters, Agents, SeDs, Stores)
	// Lasting are the nodes that a soak never kills, since a restart would hide a leak.
	Lasting = []string{"m1", "a1", "s1", "s3"}
)

// Phase is a half of a soak.
type Phase string

// The phases. In the first the masters are left alone, since what a leader leaks may go with its term.
const (
	OneLeader Phase = "a lasting leader"
	AllFaults Phase = "all faults"
)

// Admit returns those of some faults that belong in the phase.
func (p Phase) Admit(faults []Fault) (admitted []Fault) {
	if p != OneLeader {
		return faults
	}
	isMaster := func(host string) bool { return host == Leader || slices.Contains(Masters, host) }
	for _, f := range faults {
		if f.Allies = slices.DeleteFunc(slices.Clone(f.Allies), isMaster); !isMaster(f.Target) {
			admitted = append(admitted, f)
		}
	}
	return admitted
}

// Fault is one entry of a schedule.
type Fault struct {
	At     time.Duration `json:"at"`
	For    time.Duration `json:"for"`
	Harm   Harm          `json:"harm"`
	Target string        `json:"target"`
	// Allies are on the target's side of a network fault, and Peers on the other. Any other host
	// reaches both. The target is on its own side even if Peers names it.
	Allies []string `json:"allies,omitempty"`
	Peers  []string `json:"peers,omitempty"`
	// Inbound makes a one-way partition lose what goes to the target, and not what comes from it.
	Inbound bool `json:"inbound,omitempty"`
	Percent int  `json:"percent,omitempty"`
}

// Schedule returns the faults of a seed in the order of their starts. They are dealt from a deck, so
// every 30 bring each harm to each role and to the leader.
func Schedule(seed uint64, count int) []Fault {
	random := rand.New(rand.NewPCG(seed, 0))
	var faults, deck []Fault
	var at time.Duration
	for range count {
		if len(deck) == 0 {
			deck = shuffled(random)
		}
		f := deck[0]
		deck = deck[1:]
		at += time.Duration(random.Int64N(int64(2 * MeanGap)))
		f.At, f.For = at, shortestFault+time.Duration(random.Int64N(int64(longestFault-shortestFault)))
		if f.Harm != Kill && f.Harm != Freeze {
			f.divide(random)
		}
		faults = append(faults, f)
	}
	return faults
}

func shuffled(random *rand.Rand) (deck []Fault) {
	for _, harm := range []Harm{Kill, Freeze, OneWay, TwoWay, Loss} {
		for _, role := range [][]string{{Leader}, Masters, Agents, SeDs, SeDs, Stores} {
			deck = append(deck, Fault{Harm: harm, Target: role[random.IntN(len(role))]})
		}
	}
	random.Shuffle(len(deck), func(i, j int) { deck[i], deck[j] = deck[j], deck[i] })
	return deck
}

// divide cuts the target off alone, or with some allies, or from only some of the hosts.
func (f *Fault) divide(random *rand.Rand) {
	f.Percent, f.Inbound = 100, f.Harm == OneWay && random.IntN(2) == 0
	if f.Harm == Loss {
		f.Percent = 10 + random.IntN(51)
	}
	hosts := append(slices.Clone(Nodes), Client)
	random.Shuffle(len(hosts), func(i, j int) { hosts[i], hosts[j] = hosts[j], hosts[i] })
	switch random.IntN(3) {
	case 0:
		f.Peers = hosts
	case 1:
		f.Allies, f.Peers = hosts[:len(hosts)/4], hosts[len(hosts)/4:]
	default:
		f.Peers = hosts[:len(hosts)/2]
	}
}
