# What every script starts with. The test's own time limit bounds each wait.
clean_up() {
	coppice down || true
	kill $(jobs -p) || true
	wait
}
trap clean_up EXIT
trap 'exit 1' TERM

# has FILE TEXT... fails unless the file has each text.
has() {
	local file=$1 text
	shift
	for text; do grep -qF -- "$text" "$file" || { cat "$file"; return 1; }; done
}

# await TEXT COMMAND... runs the command until it prints the text.
await() {
	local text=$1
	shift
	until "$@" 2>&1 | grep -qE -- "$text"; do sleep 0.1; done
}
