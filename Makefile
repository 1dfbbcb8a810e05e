# build, test and demo need only Go. The other targets install their tools into .tools,
# and those in Python and JavaScript into bin.

PLATFORMS := linux/arm linux/arm64 darwin/arm64 windows/amd64
TOOLS := $(addprefix .tools/,versitygw golangci-lint protoc-gen-go protoc-gen-go-grpc)
GENERATORS := .tools/buf .tools/protoc-gen-go .tools/protoc-gen-go-grpc
PIP_FLAGS := --quiet --disable-pip-version-check

.PHONY: build test demo bench bench-peers chart chaos fuzz frameworks screenshot lint lint-python lint-js cross check-platforms generate check-generated baselines fixtures tools clean

build:
	CGO_ENABLED=0 go build -o bin/ ./cmd/coppice

# These only compute, or drive what other tests have under the race detector, which makes them many times slower.
UNRACED := agent/internal/simulation|agent/internal/records|internal/planner.*|examples/(frames|matrix|spectra)|bench/scale|browsertest|doctest
TEST := go test -vet=off -parallel 4 -timeout 20m

# The race detector needs cgo, and so a C compiler. go vet is part of lint.
test:
	@race=-race; \
	if [ "$$(go env CGO_ENABLED)" != 1 ] || ! command -v $$(go env CC | cut -d' ' -f1) >/dev/null; then \
		if [ "$$CI" = true ]; then echo "CI needs the race detector: install a C compiler, and leave cgo on." >&2; exit 1; fi; \
		echo "There is no C compiler, or cgo is off, so the tests run without the race detector." >&2; \
		race=; export CGO_ENABLED=0; \
	fi; \
	all=$$(go list ./...) || exit 1; failed=0; \
	$(TEST) $$race $$(echo "$$all" | grep -Ev '/($(UNRACED))$$') || failed=1; \
	CGO_ENABLED=0 $(TEST) $$(echo "$$all" | grep -E '/($(UNRACED))$$') || failed=1; \
	exit $$failed

# This needs GNU tools, git, dpkg-deb and zip. It replaces bin/dist.
FOR ?= linux/amd64 linux/arm64 linux/arm darwin/arm64 darwin/amd64 windows/amd64
.PHONY: dist check-dist
dist:
	packaging/build $(FOR)

# This needs root, podman and debootstrap. It installs nothing on this machine.
check-dist: FOR = linux/$(shell go env GOARCH)
check-dist: dist
	packaging/check/source
	packaging/check/containers

# DIR goes through the environment, so that no character in it needs quoting.
demo: export DEMO_DIR := $(value DIR)
demo: build
	CGO_ENABLED=0 go build -o bin/ ./examples/primes ./examples/wordcount ./internal/demo
	@bin/demo -bin bin -- "$${DEMO_DIR:-$$(go env GOROOT)/src}"

bench: .tools/versitygw
	go test -run '^$$' -bench . -benchtime 1x -timeout 60m -p 1 ./internal/bench ./internal/bench/scale ./internal/suites/browsertest

# This needs Linux, root and Python 3.14: Ray has no build for a later one, hence .python-version. Every side runs on the two CORES.
PEERS_VENV ?= bin/peers
CORES ?= 0,1
DRIVERS := internal/bench/peers/drivers
bench-peers: SHELL := bash
bench-peers:
	test -x "$(PEERS_VENV)/bin/pip" || python3 -m venv "$(PEERS_VENV)"
	"$(PEERS_VENV)/bin/pip" install $(PIP_FLAGS) -r $(DRIVERS)/requirements.txt
	mkdir -p bin
	set -o pipefail; export PEERS_VENV="$$(realpath "$(PEERS_VENV)")"; { \
		"$$PEERS_VENV/bin/python" --version && "$$PEERS_VENV/bin/pip" freeze | grep -Fxf $(DRIVERS)/requirements.txt && \
		CI=true taskset -c $(CORES) go test -run '^$$' -bench . -benchtime 1x -timeout 30m ./internal/bench/peers; \
	} | tee bin/peers.txt
	$(MAKE) chart

# This redraws docs/peers.svg and the table of docs/peers.md from the last run of bench-peers.
chart:
	go run ./internal/bench/chart -svg docs/peers.svg -page docs/peers.md <bin/peers.txt

# This needs Linux and root. It leaves the history, the profiles and the logs in bin/chaos. FAULTS and
# JOBS are those of a round. With MINUTES, rounds repeat for so long.
SEED ?= 1
FAULTS ?= $(if $(MINUTES),30,270)
JOBS ?= $(if $(MINUTES),600,7500)
chaos: .tools/versitygw
	CI=true go test -v -count 1 -timeout 0 -run '^TestChaos$$' ./internal/chaos \
		-seed $(SEED) -faults $(FAULTS) -jobs $(JOBS) -minutes $(or $(MINUTES),0) -record "$$(pwd)/bin/chaos"

# Each target runs for FUZZTIME. An input that fails is left in its package's testdata, as a test to commit with the fix.
FUZZTIME ?= 3m
FUZZ ?= Fuzz
fuzz:
	@grep -rEo --include='*_test.go' --exclude-dir=bin '^func Fuzz[A-Za-z0-9_]*' . | sed 's|/[^/]*:func | |' | sort | grep -E '$(FUZZ)' | { \
		failed=; while read -r package target; do \
			echo "== $$package $$target"; \
			go test -vet=off -run '^$$' -fuzz "^$$target\$$" -fuzztime $(FUZZTIME) -fuzzminimizetime 50x $(FUZZFLAGS) $$package </dev/null || failed="$$failed $$package:$$target"; \
		done; \
		test -z "$$failed" || { echo "These failed:$$failed" >&2; exit 1; }; }

# This needs Linux, root, Java 25 and Python 3.14 or later. Tasks run as nobody, who must be able to
# read both TENANTS_PYTHON and TENANTS_VENV.
TENANTS_PYTHON ?= python3
TENANTS_VENV ?= bin/tenants
TENANTS := examples/frameworks/tenants
frameworks:
	umask 022; test -x "$(TENANTS_VENV)/bin/pip" || "$(TENANTS_PYTHON)" -m venv "$(TENANTS_VENV)"
	umask 022; "$(TENANTS_VENV)/bin/pip" install $(PIP_FLAGS) -r $(TENANTS)/requirements.txt
	CI=true go test -v -count 1 -timeout 30m -tags frameworks ./examples/frameworks -tenant-python "$$(realpath "$(TENANTS_VENV)")/bin/python"

# This needs Chromium and Python. It redraws docs/dashboard.png from a grid of real processes.
screenshot:
	CI=true go test -count 1 -run '^TestEveryPage$$' ./internal/suites/browsertest -picture "$$(pwd)/docs/dashboard.png"

# Without cgo the linters share what the build has compiled.
lint: .tools/golangci-lint .tools/buf lint-python lint-js
	CGO_ENABLED=0 go vet -tags frameworks,fixtures ./...
	CGO_ENABLED=0 .tools/golangci-lint run --build-tags frameworks,fixtures
	.tools/buf lint

# The peers and the tenants are not installed for this, so mypy takes what comes from them on trust.
lint-python:
	test -x bin/linters/bin/pip || python3 -m venv bin/linters
	bin/linters/bin/pip install $(PIP_FLAGS) ruff==0.17.9 mypy==2.5.0
	bin/linters/bin/ruff check --no-cache
	bin/linters/bin/ruff format --no-cache --diff
	bin/linters/bin/mypy --strict --ignore-missing-imports --cache-dir bin/linters/cache $(DRIVERS)
	bin/linters/bin/mypy --strict --ignore-missing-imports --cache-dir bin/linters/cache $(TENANTS)

# This needs Node.js 26. Go passes over a folder whose name starts with _, and some of
# these packages hold Go files. To mend the layout, run: make lint-js PRETTIER=--write
DASHBOARD := agent/internal/web/dashboard
# openapi-typescript takes no TypeScript after 5.
NODE_TOOLS := typescript@5.9.3 eslint@10.17.0 @eslint/js@10.0.1 prettier@3.10.3 openapi-typescript@7.13.0
NODE_MODULES := bin/_js/node_modules
PRETTIER ?= --check
lint-js:
	echo $(NODE_TOOLS) | cmp -s - bin/_js/installed || { mkdir -p bin/_js && \
		npm install --prefix bin/_js --no-save --no-package-lock --ignore-scripts --no-audit --no-fund --no-update-notifier $(NODE_TOOLS) && \
		echo $(NODE_TOOLS) >bin/_js/installed; }
	$(NODE_MODULES)/.bin/openapi-typescript agent/internal/web/openapi.yaml --output bin/_js/openapi.d.ts
	$(NODE_MODULES)/.bin/prettier --print-width 130 --log-level warn $(PRETTIER) $(DASHBOARD)
	$(NODE_MODULES)/.bin/tsc --project $(DASHBOARD)
	NODE_PATH="$$(pwd)/$(NODE_MODULES)" $(NODE_MODULES)/.bin/eslint --max-warnings 0 $(DASHBOARD)/app $(DASHBOARD)/login

cross:
	@for platform in $(PLATFORMS); do \
		echo "building for $$platform"; \
		CGO_ENABLED=0 GOOS=$${platform%/*} GOARCH=$${platform#*/} go build ./cmd/... ./examples/... || exit 1; \
	done

check-platforms:
	CGO_ENABLED=0 go run ./internal/typecheck $(PLATFORMS)

generate: $(GENERATORS)
	.tools/buf generate

# This generates into a temporary folder, so it also works on changes that are not committed.
check-generated: $(GENERATORS)
	@fresh=$$(mktemp -d) && trap 'rm -rf "$$fresh"' EXIT && \
	.tools/buf generate --output "$$fresh" && \
	{ diff -ru -x '*.proto' -x doc.go proto "$$fresh/proto" || { echo "The generated code is stale; run: make generate" >&2; exit 1; }; }
	go mod tidy -diff

# This records additions to the interfaces that docs/upgrading.md promises. It refuses a break, unless FORCE=1.
baselines: .tools/buf
	CGO_ENABLED=0 BASELINES=$(if $(filter 1,$(FORCE)),force,renew) go test -vet=off -count 1 -run '^TestBaselineOf' ./internal/compat ./cmd/coppice ./agent/internal/records

# This needs Linux and root. It adds a set of stored data to those that the tests open, and overwrites none.
fixtures:
	@test -n "$(SET)" || { echo "Name the new set after its release, as in: make fixtures SET=v1.1" >&2; exit 1; }
	CI=true CGO_ENABLED=0 FIXTURES="$(SET)" go test -vet=off -count 1 -tags fixtures -run '^TestFixture($$|[A-Z])' ./internal/compattest ./sed ./sed/internal/sandbox

tools: $(TOOLS) .tools/buf

# A tool that is there is not built again, so remove it after changing its version.
.tools/versitygw: PACKAGE := github.com/versity/versitygw/cmd/versitygw@v1.12.0
.tools/golangci-lint: PACKAGE := github.com/golangci/golangci-lint/v2/cmd/golangci-lint@v2.16.0
.tools/protoc-gen-go: PACKAGE := google.golang.org/protobuf/cmd/protoc-gen-go@v1.36.12
.tools/protoc-gen-go-grpc: PACKAGE := google.golang.org/grpc/cmd/protoc-gen-go-grpc@v1.6.2
$(TOOLS):
	CGO_ENABLED=0 GOBIN="$$(pwd)/.tools" go install $(PACKAGE)

# This takes seconds as a Python package, and minutes to build.
.tools/buf:
	test -x bin/linters/bin/pip || python3 -m venv bin/linters
	bin/linters/bin/pip install $(PIP_FLAGS) buf-bin==1.75.0
	mkdir -p .tools && cp bin/linters/bin/buf $@

clean:
	rm -rf bin
