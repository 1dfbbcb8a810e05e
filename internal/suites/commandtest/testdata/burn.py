"""Holds 64 MiB, uses 0.5 s of CPU time, and takes checkpoints until the file argv[1] exists."""

import os
import sys
import time

held = b"x" * (64 << 20)
while time.process_time() < 0.5:
    pass
while not os.path.exists(sys.argv[1]):
    if os.path.exists(os.environ["COPPICE_CHECKPOINT_WANTED"]):
        with open(os.environ["COPPICE_CHECKPOINT_DIR"] + "/state", "w") as state:
            state.write("x" * 1000)
        with open(os.environ["COPPICE_CHECKPOINT_WANTED"]) as wanted:
            wanted.read()
    time.sleep(0.05)
