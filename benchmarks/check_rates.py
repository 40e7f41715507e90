"""How often `check` raises a false alarm, and how often it names a planted fault rightly.

    python -m benchmarks.check_rates [clean] [faults] [public] [--batches 200] [--seeds 5]

`public` splits the labelled sets in the folder named by IRSTREAM_TEST_DATA.
"""

import argparse
import os
from collections import Counter

import numpy as np

import irstream
from benchmarks.cases import LABELLED, labelled

SHAPES = ("gaussian", "skewed", "heavy", "mixed")
COLUMN, OTHER = 3, 7


def table(shape, rows, width, rng, correlation=0.8):
    """Rows whose neighbouring columns are correlated, in units that differ from column to column."""
    steps = np.abs(np.subtract.outer(np.arange(width), np.arange(width)))
    values = rng.standard_normal((rows, width)) @ np.linalg.cholesky(correlation**steps).T
    if shape == "skewed":
        values = np.exp(0.8 * values)
    elif shape == "heavy":  # Student's t with 4 degrees of freedom
        values /= np.sqrt(rng.chisquare(4, (rows, 1)) / 4)
    elif shape == "mixed":  # 0/1 flags, rare ones too, counts and skewed amounts
        values[:, 0::5] = values[:, 0::5] > np.resize([0, 1.3, 2.3], values[:, 0::5].shape[1])
        values[:, 1::5] = rng.poisson(np.exp(0.5 * values[:, 1::5] + 1))
        values[:, 4::5] = np.exp(values[:, 4::5])
    return (values + 2 * (np.arange(width) % 5)) * (1 + np.arange(width) % 3)


def plant(fault, values, rng, share=0.03):
    """Put a fault into the rows, in place."""
    bad = rng.choice(len(values), round(share * len(values)), replace=False)
    centre, deviations = values.mean(0), values.std(0)
    name, _, size = fault.partition(" × ")
    if name == "some rows":
        values[bad, COLUMN] *= float(size)
    elif name == "swapped":
        values[np.ix_(bad, [COLUMN, OTHER])] = values[np.ix_(bad, [OTHER, COLUMN])]
    elif name == "copied":
        values[bad] = values[0]
    elif name == "combination":
        values[bad] = rng.permuted(values, axis=0)[: len(bad)]
    elif name == "shift":
        values[:, COLUMN] += deviations[COLUMN]
    elif name == "one column":
        values[:, COLUMN] = centre[COLUMN] + float(size) * (values[:, COLUMN] - centre[COLUMN])
    elif name == "all columns":
        values[:] = centre + float(size) * (values - centre)
    elif name == "unrelated":
        rng.shuffle(values[:, COLUMN])
    else:
        raise ValueError(f"unknown fault {fault}")
    return values


# The fault, the share of rows that it touches, the only kind to be found, and the columns to be named first.
FAULTS = (
    *((fault, share, "contamination", columns)
      for fault, columns in (("some rows × 100", {COLUMN}), ("swapped", {COLUMN, OTHER}), ("copied", set()),
                             ("combination", set()))
      for share in (0.03, 0.2)),
    ("shift", 1, "drift", {COLUMN}),
    *((f"one column × {factor}", 1, "spread", {COLUMN}) for factor in (0.5, 1.5, 3)),
    *((f"all columns × {factor}", 1, "spread", set()) for factor in (0.7, 1.5, 3)),
    ("unrelated", 1, "spread", {COLUMN}),
    ("one column × 1.1", 1, None, set()),
    ("all columns × 1.1", 1, None, set()),
    ("all columns × 0.9", 1, None, set()),
)  # fmt: skip


def is_right(verdict, kind, columns):
    """Whether only this kind was found, with these columns first."""
    if [finding.kind for finding in verdict.findings] != ([kind] if kind else []):
        return False
    return not columns or set(verdict.findings[0].columns[: len(columns)]) == set(map(str, columns))


def kinds_in(verdicts):
    counts = Counter(finding.kind for verdict in verdicts for finding in verdict.findings)
    return ", ".join(f"{kind} {count}" for kind, count in counts.items())


def clean(batches):
    print("| clean rows | baseline rows | batches | warn | fail | found |\n|---|---|---|---|---|---|")
    for shape in SHAPES:
        for trusted in (500, 20_000):
            verdicts = []
            for index in range(batches):
                rng = np.random.default_rng([SHAPES.index(shape), trusted, index])
                if index % 5 == 0:
                    width, correlation = rng.choice([5, 10, 20, 40]), rng.choice([0, 0.5, 0.9])
                    baseline = irstream.fit_baseline(table(shape, trusted, width, rng, correlation))
                rows = (1000, 1000, 2000, 5000, 20_000)[index % 5]
                verdicts.append(irstream.check(table(shape, rows, width, rng, correlation), baseline))
            counts = Counter(verdict.status for verdict in verdicts)
            cells = (shape, f"{trusted:,}", batches, counts["warn"], counts["fail"], kinds_in(verdicts))
            print("|", " | ".join(map(str, cells)), "|", flush=True)


def faults(seeds, rows, width):
    baselines = {
        (shape, seed): irstream.fit_baseline(table(shape, rows, width, np.random.default_rng([0, seed])))
        for shape in SHAPES
        for seed in range(seeds)
    }
    print(f"| fault | rows | right finding | {' | '.join(SHAPES)} |\n|---|---|---|{'---|' * len(SHAPES)}")
    for fault, share, kind, columns in FAULTS:
        cells = []
        for shape in SHAPES:
            wrong = []
            for seed in range(seeds):
                rng = np.random.default_rng([1, seed])
                batch = plant(fault, table(shape, rows, width, rng), rng, share)
                verdict = irstream.check(batch, baselines[shape, seed])
                wrong += [] if is_right(verdict, kind, columns) else [verdict]
            cells.append(
                f"{seeds - len(wrong)}/{seeds}" + (f" ({kinds_in(wrong) or 'none'})" if wrong else "")
            )
        print(f"| {fault} | {share:.0%} | {kind or 'none'} | {' | '.join(cells)} |", flush=True)


def public(seeds):
    print("| set | outliers | found in its inliers alone | found with its outliers |\n|---|---|---|---|")
    for name in LABELLED:
        inliers, everything = [], []
        for seed in range(seeds):
            trusted, batch, bad = labelled(name, seed)
            baseline = irstream.fit_baseline(trusted)
            inliers.append(irstream.check(batch[~bad], baseline))
            everything.append(irstream.check(batch, baseline))
        found = (kinds_in(verdicts) or "none" for verdicts in (inliers, everything))
        print(f"| {name} | {bad.mean():.1%} | {' | '.join(found)} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", help="clean, faults or public; by default all that can run")
    for option, default in (("batches", 200), ("seeds", 5), ("rows", 20_000), ("columns", 20)):
        parser.add_argument(f"--{option}", type=int, default=default)
    given = parser.parse_args()
    parts = given.parts or ["clean", "faults", *["public"] * ("IRSTREAM_TEST_DATA" in os.environ)]
    if "clean" in parts:
        clean(given.batches)
    if "faults" in parts:
        faults(given.seeds, given.rows, given.columns)
    if "public" in parts:
        public(given.seeds)
