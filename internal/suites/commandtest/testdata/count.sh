#!/bin/sh
# Counts until the file $1 exists, and follows the protocol of --checkpoint files.
i=$(cat "$COPPICE_CHECKPOINT_DIR/i" 2>/dev/null || echo 0)
until [ -e "$1" ]; do
	i=$((i + 1))
	echo "$i"
	if [ -e "$COPPICE_CHECKPOINT_WANTED" ]; then
		echo "$i" >"$COPPICE_CHECKPOINT_DIR/i"
		cat "$COPPICE_CHECKPOINT_WANTED"
	fi
	sleep 0.05
done
