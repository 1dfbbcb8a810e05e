package view

import (
	"cmp"
	"context"
	"encoding/json"
	"maps"
	"slices"

	"github.com/coppice-grid/coppice/internal/access"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/suggest"
	"github.com/coppice-grid/coppice/internal/transport"
	pb "github.com/coppice-grid/coppice/proto"
)

// Service is what the SeDs offer under one name.
type Service struct {
	Name  string   `json:"name"`
	SeDs  []string `json:"seds"`
	Slots uint32   `json:"slots"`
	// Profiles has more than one if the SeDs disagree. That of the most SeDs is first.
	Profiles []*Profile `json:"profiles"`
}

// Profile is what some of those SeDs say of it.
type Profile struct {
	Version     string          `json:"version"`
	Description string          `json:"description"`
	SeDs        []string        `json:"seds"`
	Slots       uint32          `json:"slots"`
	Input       json.RawMessage `json:"input,omitempty"`
	Output      json.RawMessage `json:"output,omitempty"`
	// Unavailable says that the leader could get nothing but the version.
	Unavailable bool `json:"unavailable,omitempty"`

	digest string
}

// Services lists all by name and without their schemas, or else the one that is named.
func Services(ctx context.Context, grid *access.Grid, only string) ([]*Service, error) {
	nodes, err := grid.Nodes(ctx)
	if err != nil {
		return nil, err
	}
	byName := gatherServices(nodes)
	names := slices.Sorted(maps.Keys(byName))
	if only != "" {
		if byName[only] == nil {
			return nil, fault.New(fault.NoService, "no SeD offers %.140q%s; list them with: coppice services", only, suggest.Hint(only, names))
		}
		names = []string{only}
	}
	profiles, err := askProfiles(ctx, grid, only)
	if err != nil {
		return nil, err
	}
	return All(names, func(name string) *Service {
		for _, p := range byName[name].Profiles {
			known := profiles[p.digest]
			p.Description, p.Input, p.Output, p.Unavailable = known.GetDescription(), []byte(known.GetInput()), []byte(known.GetOutput()), known == nil
		}
		return byName[name]
	}), nil
}

func gatherServices(nodes []*pb.Node) map[string]*Service {
	byName := make(map[string]*Service)
	for _, n := range nodes {
		for _, service := range n.GetServices() {
			s := cmp.Or(byName[service.GetName()], &Service{Name: service.GetName()})
			byName[s.Name] = s
			digest := string(service.GetProfile())
			i := slices.IndexFunc(s.Profiles, func(p *Profile) bool { return p.digest == digest })
			if i < 0 {
				i, s.Profiles = len(s.Profiles), append(s.Profiles, &Profile{Version: service.GetVersion(), digest: digest})
			}
			p, slots := s.Profiles[i], n.GetCapacity().GetSlots()
			s.SeDs, s.Slots = append(s.SeDs, n.GetName()), s.Slots+slots
			p.SeDs, p.Slots = append(p.SeDs, n.GetName()), p.Slots+slots
		}
	}
	for _, s := range byName {
		slices.SortStableFunc(s.Profiles, func(a, b *Profile) int { return cmp.Compare(len(b.SeDs), len(a.SeDs)) })
	}
	return byName
}

func askProfiles(ctx context.Context, grid *access.Grid, service string) (map[string]*pb.Profile, error) {
	byDigest := make(map[string]*pb.Profile)
	return byDigest, grid.Masters.Do(ctx, func(conn *transport.Conn) error {
		stream, err := pb.NewGridServiceClient(conn).Profiles(ctx, &pb.ProfilesRequest{Service: service})
		if err != nil {
			return err
		}
		return transport.Each(stream, func(r *pb.ProfilesResponse) error {
			byDigest[string(r.GetDigest())] = r.GetProfile()
			return nil
		})
	})
}
