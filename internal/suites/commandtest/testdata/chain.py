"""Writes a chain of hashes to a file and to its output, and knows nothing of checkpoints.

It works until its gate, a file that it is given the name of, exists.
"""

import hashlib
import os
import sys
import time

STEPS = 400


def main(gate: str) -> int:
    digest = b""
    with open("résultat 1.txt", "w", encoding="utf-8") as out:
        for step in range(STEPS):
            digest = hashlib.sha256(digest).digest()
            print(step, digest.hex(), file=out, flush=step % 7 == 0)
            print(step, digest[:4].hex())
            while step == STEPS - 1 and not os.path.exists(gate):
                time.sleep(0.02)
            time.sleep(0 if os.path.exists(gate) else 0.1)
    return 3


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))
