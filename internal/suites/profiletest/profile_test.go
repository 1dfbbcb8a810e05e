//go:build unix

package profiletest

import (
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/coppice-grid/coppice/client"
	"github.com/coppice-grid/coppice/internal/testenv"
	"github.com/coppice-grid/coppice/internal/testgrid"
	pb "github.com/coppice-grid/coppice/proto"
	"github.com/coppice-grid/coppice/sed"
)

type scaling struct {
	M      client.Matrix[complex128] `doc:"what to scale"`
	Factor complex128
	Origin [2]uint8
	Next   *scaling
}

func scale(_ context.Context, in scaling) (client.Matrix[complex128], error) {
	for i := range in.M.Data {
		in.M.Data[i] *= in.Factor
	}
	return in.M, nil
}

func TestMain(m *testing.M) {
	testgrid.Main(m, func(s *sed.Server) {
		sed.Register(s, "scale", scale, sed.Version("1.2"), sed.Description("Scales a matrix.\nIt keeps the order."))
	}, nil)
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err, kind error, text string) {
	t.Helper()
	if !errors.Is(err, kind) || !strings.Contains(err.Error(), text) {
		t.Errorf("got %v; want an error of kind %q with %q", err, kind, text)
	}
}

// serve runs a SeD of one slot in this process. It has no services, and logs to a file.
func serve(t *testing.T, g *testgrid.Grid, name string) (s *sed.Server, log string) {
	log = filepath.Join(t.TempDir(), "log")
	file, err := os.Create(log)
	must(t, err)
	s = sed.New(sed.Slots(1), sed.Setting("name", name), sed.Setting("token", g.Token("sed", "")), sed.Setting("state-dir", t.TempDir()),
		sed.Setting("listen", "127.0.0.1:0"), sed.Logger(slog.New(slog.NewTextHandler(file, nil))))
	ended := make(chan error)
	go func() { ended <- s.Serve(t.Context()) }()
	t.Cleanup(func() { must(t, errors.Join(<-ended, file.Close())) })
	awaitOffer(t, g, name)
	return s, log
}

// awaitOffer waits until the leader knows that a SeD offers just these services.
func awaitOffer(t *testing.T, g *testgrid.Grid, name string, want ...string) {
	t.Helper()
	testenv.Eventually(t, name+" offers "+strings.Join(want, ", "), func() bool {
		return slices.ContainsFunc(g.Nodes(), func(n *pb.Node) bool {
			return n.GetName() == name && slices.EqualFunc(n.GetServices(), want, func(s *pb.Service, name string) bool { return s.GetName() == name })
		})
	})
}

func TestAnInputThatDoesNotFitNeverRuns(t *testing.T) {
	g := testgrid.Start(t, testgrid.Options{})
	s, _ := serve(t, g, "s1")
	var runs atomic.Int32
	sed.Register(s, "scale", func(ctx context.Context, in scaling) (client.Matrix[complex128], error) {
		runs.Add(1)
		return scale(ctx, in)
	})
	awaitOffer(t, g, "s1", "scale")
	c, ctx := g.Client(), t.Context()
	type m = map[string]any
	for want, in := range map[string]m{
		`field Next.factr: there is no such field (did you mean "Factor"?)`:  {"Next": m{"factr": 1}},
		"field Factor: expected a complex number":                            {"Factor": "two"},
		"field Origin[1]: expected an integer (uint8), found the number 256": {"Origin": []int{1, 256}},
		"field Origin: expected a list of 2, found one of 3":                 {"Origin": []int{1, 2, 3}},
		"field M[1]: expected a row of 1":                                    {"M": [][]float64{{1}, {2, 3}}},
	} {
		_, err := client.Call[any](ctx, c, "scale", in)
		wantError(t, err, client.ErrInvalid, want)
		for _, err = range client.Map[any](ctx, c, "scale", slices.Values([]m{in})) {
			wantError(t, err, client.ErrInvalid, want)
		}
		id, err := c.Submit(ctx, "scale", in)
		must(t, err)
		_, err = client.Result[any](ctx, c, id)
		wantError(t, err, client.ErrInvalid, want)
	}
	if n := runs.Load(); n != 0 {
		t.Errorf("the service ran %d times", n)
	}

	in := client.NewMatrix[complex128](300, 500).In(client.ColumnMajor)
	in.Set(2, 499, 3)
	out, err := client.Call[client.Matrix[complex128]](ctx, c, "scale", m{"m": in, "factor": 2i})
	if in.Set(2, 499, 6i); err != nil || !reflect.DeepEqual(in, out) {
		t.Errorf("the scaled matrix differs: %v", err)
	}
	sed.Register(s, "wide", func(context.Context, any) (m, error) { return m{"A": 1, "B": 2}, nil })
	awaitOffer(t, g, "s1", "scale", "wide")
	if got, err := client.Call[struct{ A int }](ctx, c, "wide", nil); err != nil || got.A != 1 {
		t.Errorf("a result with a further field gave %v, %v", got, err)
	}
}

func TestWithdrawnCallsFinishOrGoElsewhere(t *testing.T) {
	g := testgrid.Start(t, testgrid.Options{})
	s1, log := serve(t, g, "s1")
	started, release := make(chan struct{}), make(chan struct{})
	sed.Register(s1, "f", func(ctx context.Context, hold bool) (string, error) {
		if hold {
			close(started)
			select {
			case <-release:
			case <-ctx.Done():
			}
		}
		return "first", ctx.Err()
	})
	awaitOffer(t, g, "s1", "f")
	c, ctx := g.Client(), t.Context()
	call := func(hold bool) *client.Future[string] {
		return client.Go[string](ctx, c, "f", hold, client.AtMostOnce())
	}
	expect := func(f *client.Future[string], want string) {
		t.Helper()
		if got, err := f.Wait(ctx); got != want || err != nil {
			t.Fatalf("got %q, %v; want %q", got, err, want)
		}
	}
	answer := func(text string) func(context.Context, bool) (string, error) {
		return func(context.Context, bool) (string, error) { return text, nil }
	}

	sed.Register(s1, "f", answer("twice"))
	if text, _ := os.ReadFile(log); !strings.Contains(string(text), "registered twice") {
		t.Errorf("the log has only: %s", text)
	}
	expect(call(false), "first")
	running := call(true)
	<-started
	waiting := call(false)
	s2, _ := serve(t, g, "s2")
	must(t, s1.Withdraw("f"))
	sed.Register(s2, "f", answer("other"))
	expect(waiting, "other")
	close(release)
	expect(running, "first")

	must(t, s2.Withdraw("f"))
	awaitOffer(t, g, "s1")
	awaitOffer(t, g, "s2")
	_, err := client.Call[string](ctx, g.Client(), "f", false)
	wantError(t, err, client.ErrNoService, `no SeD offers "f"`)
	must(t, sed.TryRegister(s1, "f", answer("again"), sed.StateVersion(2)))
	awaitOffer(t, g, "s1", "f")
	expect(call(false), "again")
	wantError(t, s1.Withdraw("g"), client.ErrNoService, `did you mean "f"`)
	wantError(t, sed.TryRegister(s1, "g", answer(""), sed.Version("a\n")), client.ErrInvalid, "cannot be a version")
}

func TestCallsSurviveServicesThatComeAndGo(t *testing.T) {
	g := testgrid.Start(t, testgrid.Options{})
	steady, _ := serve(t, g, "s1")
	fickle, _ := serve(t, g, "s2")
	const calls = 3000
	var runs [calls]atomic.Int32
	var onFickle atomic.Int32
	var flips sync.Mutex
	flipped := make(chan struct{})
	var flip func(context.Context, int) (int, error)
	flip = func(_ context.Context, i int) (int, error) {
		runs[i].Add(1)
		flips.Lock()
		defer flips.Unlock()
		n := onFickle.Add(1)
		if n == 200 {
			close(flipped)
		}
		if n%20 != 0 {
			return i, nil
		}
		return i, errors.Join(fickle.Withdraw("f"), sed.TryRegister(fickle, "f", flip, sed.StateVersion(int(n))))
	}
	sed.Register(fickle, "f", flip)
	sed.Register(steady, "f", func(ctx context.Context, i int) (int, error) {
		runs[i].Add(1)
		select {
		case <-flipped:
		case <-ctx.Done():
		}
		return i, ctx.Err()
	})
	awaitOffer(t, g, "s1", "f")
	awaitOffer(t, g, "s2", "f")
	c := g.Client()
	var futures []*client.Future[int]
	for i := range calls {
		futures = append(futures, client.Go[int](t.Context(), c, "f", i, client.AtMostOnce()))
	}
	for i, f := range futures {
		if got, err := f.Wait(t.Context()); got != i || err != nil || runs[i].Load() != 1 {
			t.Fatalf("call %d gave %d, %v in %d runs", i, got, err, runs[i].Load())
		}
	}
}

func TestServeReportsAnEarlyMistake(t *testing.T) {
	s := sed.New()
	sed.Register(s, "two words", scale)
	wantError(t, s.Serve(t.Context()), client.ErrInvalid, "cannot be a service's name")
}

func TestTheCommandLineShowsProfiles(t *testing.T) {
	program := testenv.Build(t, "cmd/coppice", "")
	g := testgrid.Start(t, testgrid.Options{Tree: "m1(a1(s1 s2))"})
	coppice := func(args ...string) string {
		command := exec.CommandContext(t.Context(), program, args...)
		command.Env = []string{"COPPICE_CONFIG=" + g.ClientFile}
		out, _ := command.CombinedOutput()
		return string(out)
	}
	expect := func(got string, wants ...string) {
		t.Helper()
		for _, want := range wants {
			if !strings.Contains(strings.Join(strings.Fields(got), " "), want) {
				t.Errorf("%q is not in:\n%s", want, got)
			}
		}
	}
	expect(coppice("call", "scale", `{"m": [[1, [0, 1]]], "factor": [0, 2]}`), "[[[0,2],[-2,0]]]")
	expect(coppice("call", "scale", `{"facter": 2}`), `field facter: there is no such field (did you mean "Factor"?)`)
	expect(coppice("services", "scael"), `no SeD offers "scael" (did you mean "scale"?)`)
	expect(coppice("services"), "scale 2 2 1.2 Scales a matrix.")

	s3, _ := serve(t, g, "s3")
	sed.Register(s3, "scale", func(context.Context, []float32) (client.File, error) { return client.File{}, nil }, sed.Version("2"))
	awaitOffer(t, g, "s3", "scale")
	expect(coppice("services"), "Scales a matrix. scale 1 1 2", `The SeDs of "scale" disagree`)
	detail := coppice("services", "scale")
	t.Log(detail)
	expect(detail, "scale 1.2, on s1, s2 Scales a matrix. It keeps the order.", "M matrix of complex128 what to scale",
		"Next optional scaling", "output matrix of complex128", "scale 2, on s3 input list of float32 output file")
	var listing struct {
		Services []struct {
			SeDs     []string
			Slots    int
			Profiles []struct{ Output struct{ Format string } }
		}
	}
	must(t, json.Unmarshal([]byte(coppice("services", "scale", "--json")), &listing))
	if s := listing.Services[0]; len(s.SeDs) != 3 || s.Slots != 3 || len(s.Profiles) != 2 || s.Profiles[0].Output.Format != "matrix" {
		t.Errorf("got %+v", s)
	}
}
