package limitstest

import (
	"go/ast"
	"go/constant"
	"go/parser"
	"go/token"
	"go/types"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/coppice-grid/coppice/internal/testenv"
)

// stated gives, for a row of the page, the constants that it states: a package's folder, and then names in it.
var stated = map[string]string{
	"A value, once encoded":                         "internal/codec MaxValue",
	"Files in a value":                              "internal/codec MaxFiles",
	"Nesting of a value":                            "internal/codec maxDepth",
	"A number in JSON":                              "internal/codec maxDigits",
	"A file's name in a value":                      "internal/payload maxName",
	"An error's message":                            "internal/transport maxMessage; agent/internal/jobs maxReason",
	"A service's profile":                           "internal/profile maxVersion maxDescription",
	"A service's schema":                            "internal/profile maxSchema",
	"What `Map` reads ahead":                        "client minWindow windowPerSlot windowBytes",
	"A user's clients":                              "agent maxClients",
	"Different needs":                               "internal/broker maxPlanned maxInLine",
	"A framework":                                   "client/framework maxWanted maxName",
	"Errors that a GridRPC client remembers":        "client/gridrpc keptFailures",
	"Symbolic links on one path of those":           "internal/archive maxHops",
	"Data that decide where a job runs":             "internal/jobclient MaxData",
	"A route":                                       "sed/internal/depot maxPath",
	"An uploaded script whose line ends are mended": "agent/internal/web maxScript",
	"Relays between two nodes":                      "internal/tree maxHops",
	"A token's lifetime":                            "agent/internal/records maxYears",
	"A user's weight":                               "agent mostWeight",
	"An array":                                      "internal/ledger MaxTasks",
	"An array's indexes":                            "internal/taskset MaxText",
	"The list of `--each`":                          "internal/textfile MaxData; cmd/coppice maxLines",
	"An array's results in the masters' log":        "agent/internal/jobs arrayBudget",
	"A command's inputs and outputs":                "internal/archive maxDepth maxName",
	"A command's log":                               "internal/command Kept",
	"The list of the files in a job's value":        "agent/internal/jobs maxBulk",
	"A job's key":                                   "internal/jobclient maxKey",
	"A job's name":                                  "agent/internal/jobs maxTitle",
	"A job's labels and other needs":                "agent/internal/jobs maxNeed",
	"A job's attempts":                              "agent/internal/records maxAttempts",
	"A search":                                      "agent/internal/records maxSearch",
	"Jobs that one client waits for":                "agent/internal/jobs maxQuestions",
	"Jobs that have not ended":                      "agent/internal/jobs defaultBacklog; internal/payload InlineLimit",
	"A workflow":                                    "internal/flowtask maxSteps maxEdges MaxPlanBytes; client/flow maxTasks",
	"A task's name":                                 "internal/flowtask maxName; client/flow maxName",
	"A stream":                                      "agent/internal/streams maxTasks",
	"Streams":                                       "agent/internal/streams maxStreams maxUserStreams",
	"SeDs of a stream":                              "agent/internal/streams maxSeDs",
	"A stream's transfers":                          "client/flow maxTransfers",
	"A line of `--items -`":                         "internal/feed maxLine",
	"A plan without a grid":                         "internal/planner MaxTasks MaxEdges",
	"A network":                                     "internal/planner MaxNodes MaxLinks",
	"A network that is declared to the grid":        "agent/internal/streams maxFile",
	"Data on a SeD":                                 "sed defaultDataQuota; sed/internal/cache leastCharge",
	"A user's data in the store":                    "agent/internal/catalog leastShare",
	"Removals that are remembered":                  "agent/internal/catalog maxRemovals",
	"An object":                                     "storage/internal/object MaxSize",
	"An object's key":                               "storage/internal/object MaxKey maxSegment",
	"A command's files in a checkpoint":             "internal/checkpoint maxDepth",
	"A flow file, a network file or settings":       "internal/yamlfile MaxSize maxDepth; internal/netfile maxDepth",
	"YAML":                                  "internal/yamlfile maxMarks maxKeys",
	"JSON on standard input":                "internal/textfile MaxData",
	"A token on standard input":             "cmd/coppice maxToken",
	"A trace for `power simulate`":          "internal/textfile MaxData; internal/power/replay maxLines maxLine maxCells MaxMachines",
	"Any other text file":                   "internal/textfile maxSize",
	"An upload":                             "agent/internal/web defaultUploadLimit",
	"An upload's files":                     "agent/internal/web maxUploadFiles maxUploadPaths maxFolders",
	"An upload's other fields":              "agent/internal/web maxFields",
	"A body of JSON":                        "agent/internal/web maxJSON",
	"A result":                              "agent/internal/web maxResult",
	"A zip's list of files":                 "agent/internal/web maxZipDirectory zipEntry",
	"A user's requests":                     "agent/internal/web userRate userBurst metricsRate metricsBurst",
	"A user's requests under way":           "agent/internal/web maxUnderWay",
	"A user's bulky requests":               "agent/internal/web maxBulky maxFields",
	"Requests without good credentials":     "agent/internal/web strangerRate strangerBurst",
	"A user's links, tokens and sessions":   "agent/internal/records MaxPasses",
	"A page":                                "agent/internal/jobs maxPage maxSpans",
	"Connections":                           "agent/internal/web maxConnections",
	"Headers":                               "agent/internal/web maxHeader",
	"The name of a node, a user or a label": "internal/config maxName",
	"Units of a resource":                   "internal/config maxResource",
	"`coppice up`":                          "cmd/coppice/internal/localgrid maxNodes",
	"A message between nodes":               "internal/transport maxMessageSize",
	"Pipes through a relay":                 "internal/tree maxPipes",
	"Revoked names":                         "agent/internal/records maxRulings",
	"Protected hours":                       "internal/power maxSpans",
	"News for a client that reads none":     "agent maxNews",
	"Orders for a child that reads none":    "internal/tree maxOrders",
	"The log of events":                     "agent/internal/records keptEvents",
	"Events that wait for a leader":         "internal/events maxWaiting",
	"Events that the leader takes":          "agent allowance",
	"An event's message":                    "internal/events MaxMessage",
	"Services with metrics of their own":    "sed maxMetered",
}

var figure = regexp.MustCompile(`(\d+(?:,\d{3})*)(?: ([KMG])iB)?`)

func figuresIn(row string) (found []int64) {
	for _, m := range figure.FindAllStringSubmatch(row, -1) {
		n, _ := strconv.ParseInt(strings.ReplaceAll(m[1], ",", ""), 10, 64)
		found = append(found, n<<map[string]int{"K": 10, "M": 20, "G": 30}[m[2]])
	}
	return found
}

// declarations reads a package without its imports, which leaves the constants that need none.
func declarations(t *testing.T, dir string) *types.Scope {
	names, _ := filepath.Glob(filepath.Join(testenv.Root(), dir, "*.go"))
	positions, files := token.NewFileSet(), []*ast.File{}
	for _, name := range slices.DeleteFunc(names, func(name string) bool { return strings.HasSuffix(name, "_test.go") }) {
		file, err := parser.ParseFile(positions, name, nil, parser.SkipObjectResolution)
		if err != nil {
			t.Fatal(err)
		}
		files = append(files, file)
	}
	checked, _ := (&types.Config{IgnoreFuncBodies: true, Error: func(error) {}}).Check(dir, positions, files, nil)
	return checked.Scope()
}

func TestThePageStatesTheConstants(t *testing.T) {
	page, err := os.ReadFile(filepath.Join(testenv.Root(), "docs", "limits.md"))
	if err != nil {
		t.Fatal(err)
	}
	packages := make(map[string]*types.Scope)
	for what, sources := range stated {
		_, row, _ := strings.Cut(string(page), "\n| "+what+" |")
		row, _, _ = strings.Cut(row, "\n")
		for source := range strings.SplitSeq(sources, ";") {
			words := strings.Fields(source)
			dir := words[0]
			if packages[dir] == nil {
				packages[dir] = declarations(t, dir)
			}
			for _, name := range words[1:] {
				c, found := packages[dir].Lookup(name).(*types.Const)
				if !found {
					t.Errorf("%s has no constant %s; say here where the limit of %q has gone", dir, name, what)
				} else if value, _ := constant.Int64Val(constant.ToInt(c.Val())); !slices.Contains(figuresIn(row), value) {
					t.Errorf("%s in %s is %d, and the row %q of docs/limits.md says: %s", name, dir, value, what, row)
				}
			}
		}
	}
}
