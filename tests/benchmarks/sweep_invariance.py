"""The invariance tests of fitting over many seeds. Prints each disagreement.

Usage: python -m tests.benchmarks.sweep_invariance [SEEDS]
"""

import sys

from symdyn import SymdynError, SymdynWarning
from tests.infer.invariance import PAIRS, disagreement


def main(seeds):
    misses = 0
    for seed in range(seeds):
        for name, change in PAIRS:
            try:
                gap = disagreement(name, change, seed)
                trouble = None if gap < 0.01 else f"{gap:.3g} standard errors apart"
            except (SymdynError, SymdynWarning) as error:
                trouble = error
            if trouble:
                misses += 1
                print(f"{name}, {change}, seed {seed}: {trouble}", flush=True)
    print(f"{misses} of {seeds * len(PAIRS)} pairs of fits disagree.")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 20)
