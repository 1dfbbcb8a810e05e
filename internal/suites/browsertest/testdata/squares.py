"""Sums squares slowly. Its argument is a number of seconds, or a file whose arrival ends it."""

import os
import pathlib
import sys
import time

saved = pathlib.Path(os.environ["COPPICE_CHECKPOINT_DIR"], "state")
wanted = pathlib.Path(os.environ["COPPICE_CHECKPOINT_WANTED"])
step, total = map(int, saved.read_text().split()) if saved.exists() else (0, 0)
print("began at step", step)


def done() -> bool:
    until = sys.argv[1]
    return step >= 10 * int(until) if until.isdigit() else os.path.exists(until)


while not done():
    step += 1
    total += step * step
    print(f"step {step}: the sum is {total}")
    time.sleep(0.1)
    if wanted.exists():
        saved.write_text(f"{step} {total}")
        wanted.read_text()

pathlib.Path("sum.txt").write_text(f"{step} {total}\n")
