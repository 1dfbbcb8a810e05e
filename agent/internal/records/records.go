// Package records is what the masters replicate: the grid's authority, its peers, its jobs, its
// events, its declared network, its power management and its users' passes.
// Applying a command reads no clock and depends on no map's order.
package records

import "maps"

// Grid is fixed when the grid is founded, but for the credentials in Stores. It is replaced, and never changed.
type Grid struct {
	// Authority and Key are in DER form.
	Authority []byte `cbor:"1,keyasint"`
	Key       []byte `cbor:"2,keyasint"`
	// Stores are URLs with their credentials. None means the masters' own directories.
	Stores []string `cbor:"3,keyasint,omitempty"`
}

// Command is one change. Its fields apply in order, and applying it twice does no harm.
type Command struct {
	Found *Grid `cbor:"1,keyasint,omitempty"`
	// Epoch raises that of the records to itself.
	Epoch   uint64         `cbor:"2,keyasint,omitempty"`
	Roster  *RosterChange  `cbor:"3,keyasint,omitempty"`
	Jobs    []JobChange    `cbor:"4,keyasint,omitempty"`
	Events  *EventBatch    `cbor:"5,keyasint,omitempty"`
	Network *NetworkChange `cbor:"6,keyasint,omitempty"`
	// Terms replaces those of some users.
	Terms  map[string]Terms `cbor:"7,keyasint,omitempty"`
	Power  *Power           `cbor:"8,keyasint,omitempty"`
	Passes *PassChange      `cbor:"9,keyasint,omitempty"`
	// Stores replaces those of the grid.
	Stores []string `cbor:"10,keyasint,omitempty"`
}

// NetworkChange replaces the declared network.
type NetworkChange struct {
	File []byte `cbor:"1,keyasint,omitempty"`
}

// Records is the whole state.
type Records struct {
	Grid *Grid `cbor:"1,keyasint"`
	// Epoch rises with every leader, so that SeDs can turn an earlier one away.
	Epoch  uint64   `cbor:"2,keyasint"`
	Roster Roster   `cbor:"3,keyasint"`
	Jobs   Jobs     `cbor:"4,keyasint"`
	Events EventLog `cbor:"5,keyasint"`
	// Network is the network file on which streams are planned, if an admin has given one.
	Network []byte `cbor:"6,keyasint,omitempty"`
	// Terms are by user. The map is replaced, and never changed.
	Terms  map[string]Terms `cbor:"7,keyasint,omitempty"`
	Power  Power            `cbor:"8,keyasint,omitempty"`
	Passes Passes           `cbor:"9,keyasint,omitempty"`
}

// New returns the state before the founding.
func New() *Records { return &Records{Roster: newRoster(), Jobs: newJobs()} }

// Clone returns a copy that later commands do not change.
func (r *Records) Clone() *Records {
	return &Records{r.Grid, r.Epoch, r.Roster.clone(), r.Jobs.clone(), r.Events.clone(), r.Network, r.Terms, r.Power, maps.Clone(r.Passes)}
}

// Apply makes a change.
func (r *Records) Apply(c *Command) {
	if r.Grid == nil {
		r.Grid = c.Found
	}
	r.Epoch = max(r.Epoch, c.Epoch)
	if c.Roster != nil {
		r.Roster.apply(c.Roster)
	}
	for i := range c.Jobs {
		r.Jobs.apply(&c.Jobs[i])
	}
	if c.Events != nil {
		r.Events.apply(c.Events)
	}
	if c.Network != nil {
		r.Network = c.Network.File
	}
	if c.Terms != nil {
		r.Terms = withTerms(r.Terms, c.Terms)
	}
	if c.Power != nil {
		r.Power = r.Power.With(*c.Power)
	}
	if c.Passes != nil {
		r.Passes = r.Passes.with(c.Passes)
	}
	if len(c.Stores) > 0 && r.Grid != nil {
		grid := *r.Grid
		grid.Stores = c.Stores
		r.Grid = &grid
	}
}
