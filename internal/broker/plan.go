package broker

import (
	"cmp"
	"maps"
	"slices"
	"time"

	pb "github.com/coppice-grid/coppice/proto"
)

// Plan shares the slots out, and gives the orders that follow. It should come after every change,
// and about twenty times a second.
//
// Calls are served one at a time: first the users of the highest priority, and of those the one whose
// weighted dominant share would then be least. Within a user the highest priority comes first, and then
// the class with the fewest slots. When nothing is free, slots are recalled from whoever comes later.
func (b *Broker) Plan(now time.Time) {
	// A quota also holds for leases whose holders ask for nothing.
	if b.shortfalls = nil; len(b.demands) == 0 && (len(b.engaged) == 0 || !b.hasQuota()) {
		return
	}
	sites, claims := b.survey(now)
	if len(claims) == 0 {
		return
	}
	for _, c := range claims {
		c.user.enforceQuota()
	}
	var hungry, wishful, content []*claim
	for _, c := range claims {
		switch d := c.demand; {
		case d == nil:
		case c.calls >= int(d.GetWant()):
			if d.short = now; now.Sub(d.reviewed) >= upgradePeriod && now.Sub(d.served) >= upgradePeriod && !d.wishful() {
				content = append(content, c)
			}
		case d.wishful():
			wishful = append(wishful, c)
		default:
			hungry = append(hungry, c)
		}
	}
	needy := slices.Concat(hungry, wishful)
	if len(needy)+len(content) > 0 {
		sites = b.widen(now, sites, slices.Concat(needy, content))
	}
	options, optionsOf := make(map[*claim][]option), b.sharedOptions(now, sites)
	for _, c := range needy {
		options[c] = nearest(now, c.demand, optionsOf(c))
	}
	b.size(now, hungry, options)
	feed(now, slices.Clone(hungry), options)
	b.noteShortfalls(hungry)
	for _, c := range wishful {
		grantFastest(now, c, options[c])
	}
	for _, c := range content {
		upgrade(now, c, optionsOf(c))
	}
	for _, s := range sites {
		for _, st := range s.stakes {
			if st.change != 0 || st.patience != never {
				b.order(now, s.sed, st)
			}
		}
	}
	company := companyOf(claims)
	for _, c := range claims {
		if c.demand != nil && !c.demand.wishful() {
			b.explain(now, c, len(options[c]), company)
		}
	}
}

func (b *Broker) hasQuota() bool {
	for _, terms := range b.Terms {
		if terms.MaxSlots > 0 {
			return true
		}
	}
	return false
}

// size works out what one more call of each claim takes, and which claims are outsiders.
func (b *Broker) size(now time.Time, hungry []*claim, options map[*claim][]option) {
	type like struct {
		user *user
		kind string
	}
	least, outside := make(map[string]load), make(map[like]bool)
	for _, c := range hungry {
		if len(options[c]) == 0 {
			continue
		}
		key, choosy := like{c.user, c.demand.kindKey()}, c.demand.choosy()
		next, known := least[key.kind]
		if !known || choosy {
			next = slices.MinFunc(options[c], func(x, y option) int { return cmp.Compare(x.takes.slots, y.takes.slots) }).takes
		}
		if c.next = next; !choosy {
			least[key.kind] = next
		}
		if !c.starved(now) {
			continue
		}
		if c.outsider, known = outside[key]; !known || choosy {
			c.outsider = !slices.ContainsFunc(c.user.sites, func(s *site) bool {
				o, ok := b.option(c.demand.GetNeed(), s)
				return ok && !s.avoidedBy(c) && o.within(c.user)
			})
		}
		if !choosy {
			outside[key] = c.outsider
		}
	}
}

// feed serves the hungry for as long as there is anything to give or to recall.
func feed(now time.Time, hungry []*claim, options map[*claim][]option) {
	type rivals struct {
		user     *user
		priority int32
		kind     string
	}
	// Rivals come in the order of what they have. If one that is not starved gets nothing, neither
	// will the next, which spares a full grid a search of all SeDs for each of its clients.
	refused := make(map[rivals]bool)
	newQueues(hungry).serve(now, func(c *claim) bool {
		among, typical := rivals{c.user, c.priority(), c.demand.kindKey()}, c.calls > 0 && !c.demand.choosy()
		if typical && refused[among] {
			return false
		}
		if !serve(now, c, options[c]) {
			refused[among] = refused[among] || typical
			return false
		}
		clear(refused)
		return c.calls+c.promised < int(c.demand.GetWant())
	})
}

// sharedOptions returns options as a function that works them out once for all claims that are alike.
func (b *Broker) sharedOptions(now time.Time, sites []*site) func(*claim) []option {
	byKind := make(map[string][]option)
	return func(c *claim) []option {
		if c.demand.choosy() {
			return b.options(now, c, sites)
		}
		options, known := byKind[c.demand.kindKey()]
		if !known {
			options = b.options(now, c, sites)
			byKind[c.demand.kindKey()] = options
		}
		return options
	}
}

func (b *Broker) options(now time.Time, c *claim, sites []*site) (options []option) {
	for _, s := range sites {
		if o, ok := b.option(c.demand.GetNeed(), s); ok && !s.avoidedBy(c) {
			options = append(options, o)
		}
	}
	appraise(now, c.demand.GetNeed(), options)
	return options
}

func (b *Broker) option(need *pb.Need, s *site) (option, bool) {
	takes := loadOn(s.Member, need)
	return option{site: s, takes: takes}, takes.slots > 0 && b.welcomes(s.sed, need)
}

// survey adds up who holds what, as it will be once the pending orders have arrived. Its sites
// are those that have leases, in no order.
func (b *Broker) survey(now time.Time) ([]*site, []*claim) {
	users := make(map[string]*user)
	claims := make(map[holder]*claim)
	claimOf := func(h holder) *claim {
		if claims[h] == nil {
			if users[h.User] == nil {
				users[h.User] = &user{Terms: b.Terms[h.User], total: &b.total}
			}
			claims[h] = &claim{holder: h, demand: b.demands[h], user: users[h.User]}
		}
		return claims[h]
	}
	for h := range b.demands {
		claimOf(h)
	}
	var sites []*site
	for _, node := range b.engaged {
		s := newSite(node)
		sites = append(sites, s)
		record := func(h holder, l load, kept, used int) {
			c := claimOf(h)
			st := s.stake(c, l)
			st.calls, st.running = st.calls+kept, st.running+used
			s.each(l, func(stock *supply, n int64) {
				stock.free, stock.soon = stock.free-int64(used)*n, stock.soon+int64(used-kept)*n
			})
			if !s.avoidedBy(c) {
				c.add(l, kept, used)
				c.calls += used
			}
		}
		for _, l := range node.GetLeases() {
			record(holderOf(l.GetHolder()), loadOf(l), int(l.GetSlots()), int(l.GetSlots()+l.GetOverrun()))
			s.evicting = s.evicting || l.GetEvicting()
			if l.GetRooted() > 0 && l.GetSlots() > 0 {
				s.stakeOf(claimOf(holderOf(l.GetHolder()))).rooted, s.rooted = int(l.GetRooted()), true
			}
		}
		// The SeD has counted its free slots itself, and has none while it drains.
		s.slots.free = int64(node.GetCapacity().GetFreeSlots())
		node.pending = slices.DeleteFunc(node.pending, func(p pending) bool { return now.Sub(p.sent) > orderTimeout })
		for _, p := range node.pending {
			record(p.holder, p.load, p.calls, max(p.calls, 0))
		}
		b.file(node)
	}
	return sites, slices.SortedFunc(maps.Values(claims), func(x, y *claim) int { return x.holder.compare(y.holder) })
}
