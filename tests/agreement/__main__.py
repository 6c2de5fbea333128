"""Runs many combinations, and fails if more raise an alarm than chance explains."""

import argparse
import multiprocessing
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from scipy.stats import binom

from agreement.judge import FALSE_ALARMS, judged

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m agreement", description=__doc__)
    parser.add_argument("--count", type=int, default=500)
    parser.add_argument("--first", type=int, default=0, help="the first combination's seed")
    given, counts = parser.parse_args(), Counter()
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as executor:
        for verdict in executor.map(judged, range(given.first, given.first + given.count)):
            counts[verdict.outcome] += 1
            if verdict.outcome != "agrees":
                print(*verdict, flush=True)
    ran = given.count - counts["refused"]
    most = int(binom.isf(0.01, ran, FALSE_ALARMS))
    print(f"{dict(counts)}. Chance gives about {FALSE_ALARMS * ran:.0f} alarms, and seldom more than {most}.")
    sys.exit(counts["alarm"] > most)
