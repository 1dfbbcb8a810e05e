package web

import (
	"net/http"
	"slices"

	"github.com/coppice-grid/coppice/internal/events"
	"github.com/coppice-grid/coppice/internal/fault"
	"github.com/coppice-grid/coppice/internal/identity"
	"github.com/coppice-grid/coppice/internal/transport"
	"github.com/coppice-grid/coppice/internal/view"
	pb "github.com/coppice-grid/coppice/proto"
)

// replyPage answers with a page of a list that rises by key, unless fetching that failed.
func replyPage[From, To any](x *exchange, name string, key func(From) string, convert func(From) To, list []From, err error) error {
	if err != nil {
		return err
	}
	list, end, err := cut(x, list, key)
	if err != nil {
		return err
	}
	return x.reply(end.of(name, view.All(list, convert)))
}

func listNodes(x *exchange) error {
	nodes, err := x.guest.Nodes(x.ctx())
	return replyPage(x, "nodes", (*pb.Node).GetName, view.NodeOf, nodes, err)
}

func listLinks(x *exchange) error {
	links, err := events.Links(x.ctx(), x.guest.Masters)
	return replyPage(x, "links", (*pb.NodeLink).GetNode, view.LinkOf, links, err)
}

func listShares(x *exchange) error {
	shares, err := x.guest.Shares(x.ctx())
	shares = slices.DeleteFunc(shares, func(s *pb.Share) bool {
		return x.guest.Creds.Role != identity.Admin && s.GetName() != x.guest.Creds.Name
	})
	return replyPage(x, "users", (*pb.Share).GetName, view.ShareOf, shares, err)
}

func listServices(x *exchange) error {
	services, err := view.Services(x.ctx(), x.guest.Grid, "")
	return replyPage(x, "services", func(s *view.Service) string { return s.Name }, func(s *view.Service) *view.Service { return s }, services, err)
}

func showService(x *exchange) error {
	name := x.request.PathValue("name")
	if name == "" {
		return fault.New(fault.NotFound, "the path names no service; list them at /api/v1/services")
	}
	services, err := view.Services(x.ctx(), x.guest.Grid, name)
	if err != nil {
		return err
	}
	return x.reply(services[0])
}

func showPower(x *exchange) error {
	grid, nodes, err := x.guest.Power(x.ctx())
	if err != nil {
		return err
	}
	nodes, end, err := cut(x, nodes, (*pb.NodePower).GetName)
	if err != nil {
		return err
	}
	return x.reply(struct {
		view.Power
		paging
	}{view.PowerOf(grid, nodes), end})
}

func checkStores(x *exchange) error {
	response, err := transport.Ask(x.ctx(), x.guest.Masters, pb.NewDoctorServiceClient, pb.DoctorServiceClient.CheckStores, &pb.CheckStoresRequest{})
	if err != nil {
		return err
	}
	type store struct {
		Name    string `json:"name"`
		OK      bool   `json:"ok"`
		Problem string `json:"problem,omitempty"`
	}
	return x.reply(object{"stores": view.All(response.GetStores(), func(s *pb.StoreCheck) store { return store{s.GetName(), s.GetProblem() == "", s.GetProblem()} })})
}

func steerNode(x *exchange) (err error) {
	name, action := x.request.PathValue("name"), x.request.PathValue("action")
	switch action {
	case "drain", "resume":
		err = x.guest.DrainNode(x.ctx(), name, action == "resume")
	case "sleep", "wake":
		err = x.guest.SleepNode(x.ctx(), name, action == "wake")
	default:
		err = fault.New(fault.NotFound, "there is no action %.32q; choose drain, resume, sleep or wake", action)
	}
	if err != nil {
		return err
	}
	return x.replyWith(http.StatusAccepted, object{"name": name, "action": action})
}
