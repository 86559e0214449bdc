"""`python -m benchmarks.stress [COUNT [FIRST_SEED]]`: tally the outcomes of random problems."""

import sys

from .deceptive import deceptive_trial
from .outcomes import tally
from .planted import planted_trial
from .trial import composite_trial, trial
from .uneven import uneven_trial


def main(count=2000, first=0):
    seeds = range(first, first + count)
    return tally(
        {
            trial: seeds,
            composite_trial: seeds[: count // 10],
            uneven_trial: seeds,
            deceptive_trial: seeds,
            planted_trial: seeds[: count // 10],
        }
    )


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
