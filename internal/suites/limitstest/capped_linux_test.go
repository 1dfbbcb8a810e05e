package limitstest

import (
	"bytes"
	"compress/gzip"
	"context"
	"crypto/sha256"
	"encoding/json"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/coppice-grid/coppice/internal/testenv"
)

// memoryCap is on each process's data, in KiB. The race detector would not start under it, so the program is built without.
const memoryCap = 1 << 20

// home runs the program as a user who has nothing else.
type home struct {
	t            *testing.T
	program, dir string
}

func newHome(t *testing.T) home { return home{t, testenv.Build(t, "cmd/coppice", ""), t.TempDir()} }

// run runs a line of shell under the cap, and returns its output and its exit code.
func (h home) run(line string) (stdout, stderr string, code int) {
	ctx, cancel := context.WithTimeout(context.Background(), testenv.Patience)
	defer cancel()
	shell := exec.CommandContext(ctx, "sh", "-c", "ulimit -d "+strconv.Itoa(memoryCap)+" && "+line)
	var out, errs strings.Builder
	shell.Dir, shell.Stdout, shell.Stderr, shell.WaitDelay = h.dir, &out, &errs, testenv.Patience
	// Each thread's stack counts, so the number of cores must not.
	shell.Env = []string{"HOME=" + h.dir, "GOMAXPROCS=2", "PATH=" + filepath.Dir(h.program) + ":" + os.Getenv("PATH")}
	if err := shell.Run(); shell.ProcessState == nil {
		h.t.Fatal(err)
	}
	return out.String(), errs.String(), shell.ProcessState.ExitCode()
}

func (h home) write(name, content string) {
	if err := os.WriteFile(filepath.Join(h.dir, name), []byte(content), 0o600); err != nil {
		h.t.Fatal(err)
	}
}

// bomb is a small gzip file of so many MiB of a text.
func bomb(text string, mebibytes int) string {
	var member bytes.Buffer
	w := gzip.NewWriter(&member)
	_, _ = io.WriteString(w, strings.Repeat(text, 1<<20/len(text))) // a buffer takes anything
	_ = w.Close()
	return strings.Repeat(member.String(), mebibytes)
}

// refusal checks that a message names the limit, and goes on to the next step.
func refusal(message, limit string) bool {
	_, rest, found := strings.Cut(message, limit)
	return found && strings.Contains(rest, "; ") && len(message) < 1000
}

func TestTheCommandLineRefusesUnderACap(t *testing.T) {
	h := newHome(t)
	h.write("deep.json", strings.Repeat("[", 15<<20))
	h.write("deep.yaml", "tasks: "+strings.Repeat("[", 1_900_000))
	h.write("words.yaml", strings.Repeat("# a\n", 4_000_000))
	h.write("quotes.yaml", strings.Repeat(`"" `, 5_000_000))
	h.write("deep.graphml", "<graphml>"+strings.Repeat("<a>", 5_000_000))
	h.write("huge.gz", bomb("0.5\n", 4096))
	h.write("lines.gz", bomb("1\n", 100))
	h.write("cells.gz", bomb(strings.Repeat("1,", 511)+"1\n", 150))
	h.write("line.gz", bomb("1,", 100))
	liar := "coppice backup\n\x01" + "\x00\x00\x01\x00\x00\x00\x00\x00"
	sum := sha256.Sum256([]byte(liar))
	h.write("liar.backup", liar+string(sum[:]))
	for line, limit := range map[string]string{
		"coppice flow check /dev/zero":                          "16 MiB",
		"coppice flow check deep.json":                          "2000000",
		"coppice flow check deep.yaml":                          "100 deep",
		"coppice flow check words.yaml":                         "2000000",
		"coppice flow check quotes.yaml":                        "2000000",
		"coppice flow simulate --network /dev/zero":             "16 MiB",
		"coppice flow simulate --network deep.graphml":          "100 deep",
		"coppice sed --config /dev/zero":                        "16 MiB",
		"coppice status --config /dev/zero":                     "16 MiB",
		"coppice login - </dev/zero":                            "1 MiB",
		"coppice call echo - </dev/zero":                        "256 MiB",
		"coppice call echo - <deep.json":                        "10000",
		"yes | coppice run --each - -- true":                    "256 MiB",
		"yes | head -c 50000000 | coppice run --each - -- true": "4000000 lines",
		"coppice run --array 0-4294967295 -- true":              "1048575",
		"coppice power simulate huge.gz":                        "256 MiB",
		"coppice power simulate lines.gz":                       "4000000 lines",
		"coppice power simulate cells.gz":                       "64000000 cells",
		"coppice power simulate line.gz":                        "1 MiB",
		"coppice master restore --state-dir a /dev/zero":        "not a backup",
		"coppice master restore --state-dir b liar.backup":      "cut short",
	} {
		if _, message, code := h.run(line); code == 0 || !refusal(message, limit) {
			t.Errorf("%s exits with %d, and does not refuse with %q:\n%.500s", line, code, limit, message)
		}
	}
}

// endless repeats one byte.
type endless byte

func (e endless) Read(buffer []byte) (int, error) {
	return copy(buffer, bytes.Repeat([]byte{byte(e)}, len(buffer))), nil
}

func TestAMasterRefusesUnderACap(t *testing.T) {
	h := newHome(t)
	t.Cleanup(func() { h.run("coppice down") })
	out, message, _ := h.run("COPPICE_UPLOAD_LIMIT=32MiB coppice up --detach --agents 0 --seds 1 >&2 && coppice ui --json")
	var entry struct{ URL, Token string }
	if err := json.Unmarshal([]byte(out), &entry); err != nil {
		t.Fatal(err, message)
	}
	const form = "multipart/form-data; boundary=b"
	part := func(disposition string) io.Reader {
		return io.MultiReader(strings.NewReader("--b\r\nContent-Disposition: form-data; "+disposition), endless('x'))
	}
	for name, c := range map[string]struct {
		kind   string
		body   io.Reader
		length int64
		limit  string
	}{
		"endless JSON":       {"application/json", endless(' '), -1, "16 MiB"},
		"a length that lies": {"application/json", endless(' '), 1 << 50, "16 MiB"},
		"deep JSON":          {"application/json", strings.NewReader(`{"service": "a", "input": ` + strings.Repeat("[", 15<<20)), -1, "10000"},
		"an endless file":    {form, part("name=script; filename=a.sh\r\n\r\n"), -1, "32 MiB"},
		"an endless field":   {form, part("name=arg\r\n\r\n"), -1, "1 MiB"},
		"an endless heading": {form, part("name="), -1, "too large"},
	} {
		request, err := http.NewRequestWithContext(t.Context(), "POST", entry.URL+"/api/v1/jobs", c.body)
		if err != nil {
			t.Fatal(err)
		}
		request.ContentLength, request.Header = c.length, http.Header{"Content-Type": {c.kind}, "Authorization": {"Bearer " + entry.Token}}
		response, err := (&http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: testenv.Patience}).Do(request)
		if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		answer, _ := io.ReadAll(response.Body)
		if _ = response.Body.Close(); response.StatusCode/100 != 4 || !refusal(string(answer), c.limit) {
			t.Errorf("%s gives %s: %.500s", name, response.Status, answer)
		}
	}
	h.write("cat.yaml", "tasks: [{name: a, command: [cat, in/source]}]")
	if _, message, code := h.run("coppice flow run cat.yaml --items - </dev/zero"); code == 0 || !refusal(message, "64 MiB") {
		t.Errorf("an endless item exits with %d: %.500s", code, message)
	}
	if out, message, _ := h.run("coppice run -- echo alive"); out != "alive\n" {
		t.Errorf("the grid then gives %q: %s", out, message)
	}
}
