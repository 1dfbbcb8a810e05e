package records

import (
	"cmp"
	"maps"
	"slices"
)

// MaxPasses is how many passes of each kind a user has. Beyond it, those that expire first go.
const MaxPasses = 256

// PassKind is what a pass is good for. Its text is stored.
type PassKind string

// The kinds.
const (
	// LinkPass is traded for a session, once.
	LinkPass    PassKind = "link"
	SessionPass PassKind = "session"
	TokenPass   PassKind = "token"
	MetricsPass PassKind = "metrics"
)

// Pass is a user's way in over HTTP, without its secret. Times are in nanoseconds since 1970.
type Pass struct {
	// Hash is the SHA-256 of the secret, in hexadecimal.
	Hash string   `cbor:"1,keyasint"`
	Kind PassKind `cbor:"2,keyasint"`
	User string   `cbor:"3,keyasint"`
	// Generation is the user's, so that what voids their certificates voids the pass too.
	Generation uint64 `cbor:"4,keyasint,omitempty"`
	Expires    int64  `cbor:"5,keyasint"`
	// Family is shared by a session and whatever it is handed over to. None of them outlasts Until.
	Family string `cbor:"6,keyasint"`
	Until  int64  `cbor:"7,keyasint"`
	// Token is the family of the token that started the session, if one did. The session goes with it.
	Token string `cbor:"8,keyasint,omitempty"`
}

// Passes are by hash.
type Passes map[string]Pass

// PassChange is a change to the passes. Its fields apply in order.
type PassChange struct {
	// Now is the time before which passes have expired.
	Now int64 `cbor:"1,keyasint"`
	// From, unless empty, is a pass without which nothing further applies. If it is a link, it is spent.
	From string `cbor:"2,keyasint,omitempty"`
	Add  []Pass `cbor:"3,keyasint,omitempty"`
	// DropFamily and DropUser void all passes of theirs.
	DropFamily string `cbor:"4,keyasint,omitempty"`
	DropUser   string `cbor:"5,keyasint,omitempty"`
}

func (p Passes) with(c *PassChange) Passes {
	if p == nil {
		p = make(Passes)
	}
	maps.DeleteFunc(p, func(_ string, pass Pass) bool { return pass.Expires < c.Now })
	if from, found := p[c.From]; c.From != "" && !found {
		return p
	} else if from.Kind == LinkPass {
		delete(p, c.From)
	}
	for _, pass := range c.Add {
		p.makeRoom(pass)
		p[pass.Hash] = pass
	}
	maps.DeleteFunc(p, func(_ string, pass Pass) bool {
		return c.DropFamily != "" && (pass.Family == c.DropFamily || pass.Token == c.DropFamily) || pass.User == c.DropUser
	})
	return p
}

func (p Passes) makeRoom(next Pass) {
	var alike []Pass
	for _, pass := range p {
		if pass.User == next.User && pass.Kind == next.Kind && pass.Hash != next.Hash {
			alike = append(alike, pass)
		}
	}
	if len(alike) >= MaxPasses {
		delete(p, slices.MinFunc(alike, func(a, b Pass) int { return cmp.Or(cmp.Compare(a.Expires, b.Expires), cmp.Compare(a.Hash, b.Hash)) }).Hash)
	}
}

// Holder returns a pass that is good at a time, and its user.
func (r *Records) Holder(hash string, now int64) (pass Pass, user Peer, good bool) {
	pass, good = r.Passes[hash]
	user, known := r.Roster.Users[pass.User]
	return pass, user, good && known && !user.Revoked && pass.Generation >= user.Generation && now <= pass.Expires
}
