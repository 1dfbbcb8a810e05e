"""Counts until the file that it is given exists, and follows the protocol of --checkpoint files."""

import os
import sys
import time
from pathlib import Path

saved = Path(os.environ["COPPICE_CHECKPOINT_DIR"], "i")
wanted = Path(os.environ["COPPICE_CHECKPOINT_WANTED"])

i = int(saved.read_text()) if saved.exists() else 0
while not os.path.exists(sys.argv[1]):
    i += 1
    print(i)
    if wanted.exists():
        saved.write_text(str(i))
        wanted.read_text()
    time.sleep(0.05)
