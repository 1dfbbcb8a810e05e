# shellcheck shell=bash
set -euo pipefail

fail() {
	echo "FAILED: $*" >&2
	exit 1
}

step() { echo "--- $*"; }

# says TEXT COMMAND... runs the command, which must succeed and print the text.
says() {
	local output
	output=$("${@:2}" 2>&1) || fail "${*:2}: $output"
	[[ $output == *"$1"* ]] || fail "${*:2} did not print \"$1\", but: $output"
}

refused() { if "$@" >/dev/null 2>&1; then fail "this succeeded: $*"; fi; }

# await TEXT COMMAND... repeats the command for up to a minute, until it prints the text.
await() {
	local output deadline=$((SECONDS + 60))
	until output=$("${@:2}" 2>&1) || true && [[ $output == *"$1"* ]]; do
		((SECONDS < deadline)) || fail "${*:2} never printed \"$1\", but: $output"
		sleep 0.2
	done
}
