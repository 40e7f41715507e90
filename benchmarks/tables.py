"""Real tables with planted faults: is the mean right, and are the honest rows left alone?

IRSTREAM_TEST_DATA=FOLDER python -m benchmarks.tables [--faults other] [--gaps 0.1] [--csv FILE]

A table's first half is trusted, and faults go into its second. The tuned numbers were chosen on every other
table, in the order of their names, and on the "usual" faults. Rules were mended wherever a table broke one.
"""

import argparse
import re
import warnings

import numpy as np
import pandas as pd

import irstream
from benchmarks.cases import public
from benchmarks.reporting import table

RIGHT, BROKEN = 0.1, 1.0  # the worst column's error, in standard deviations
SHARES = (0.03, 0.2)
_LABELS = re.compile("id\\b|id$|^id|key|code|date|time|_at$|year|index|unnamed", re.IGNORECASE)


def _swap(cells, at, column, rng):
    other = rng.choice(np.delete(np.arange(cells.shape[1]), column))
    cells[at[:, None], [column, other]] = cells[at[:, None], [other, column]]


def _zero_rows(cells, at, column, rng):
    cells[at] = 0


def _in_one_column(change):
    def fault(cells, at, column, rng):
        cells[at, column] = change(cells[at, column], cells[:, column], rng)

    return fault


def _nines(cells, column, rng):
    return 1 - 10 ** np.ceil(np.log10(3 * np.abs(column).max()))


FAULTS = {
    "usual": {
        "times 1,000": _in_one_column(lambda cells, column, rng: cells * 1000),
        "a code": _in_one_column(_nines),
        "times 2 to 1,000": _in_one_column(
            lambda cells, column, rng: cells * 2 * 500 ** rng.uniform(size=len(cells))
        ),
        "columns swapped": _swap,
        "rows of zeros": _zero_rows,
    },
    "other": {
        "times 60": _in_one_column(lambda cells, column, rng: cells * 60),
        "over 100": _in_one_column(lambda cells, column, rng: cells / 100),
        "sign lost": _in_one_column(lambda cells, column, rng: -cells),
        "offset": _in_one_column(lambda cells, column, rng: cells + 12 * column.std()),
        "garbage": _in_one_column(lambda cells, column, rng: rng.normal(cells, 30 * column.std())),
    },
}


def batches(honest, faults, rng):
    """The honest rows, then each fault at each share: its name, the rows, and which of them have changed."""
    measured = [
        at for at, name in enumerate(honest) if honest[name].nunique() > 50 and not _LABELS.search(name)
    ]
    yield "none", honest, np.zeros(len(honest), bool)
    for name, fault in faults.items():
        for share in SHARES:
            cells = honest.to_numpy(float, copy=True)
            fault(cells, rng.choice(len(cells), int(share * len(cells)), False), rng.choice(measured), rng)
            yield (
                f"{name}, {share:.0%}",
                pd.DataFrame(cells, columns=honest.columns),
                (cells != honest).any(axis=1).to_numpy(),
            )


def estimated(batch, **options):
    """The mean, the flags, and whether there is a warning."""
    estimate = irstream.robust_mean(batch, **options)
    return estimate.mean, np.asarray(estimate.flags(batch)), bool(estimate.warnings)


def within(batch, low, high):
    """The same for a rule that drops the rows with a cell outside its column's limits."""
    flagged = (batch.lt(low) | batch.gt(high)).any(axis=1).to_numpy()
    return batch[~flagged].mean().to_numpy(), flagged, False


def trials(whole, faults, gaps, seed, rows=None):
    """One record for each fault and method. With `rows`, the batches are cut to so many."""
    rng, holes, half = np.random.default_rng(seed), np.random.default_rng([seed, 1]), len(whole) // 2
    empty = holes.uniform(size=whole.shape) < gaps
    trusted = whole[:half].mask(empty[:half])
    options = {"columns": list(whole)}  # by default a column of pandas' row numbers would be left out
    options["missing"] = "keep"
    baseline = irstream.fit_baseline(trusted, **options)
    for fault, batch, bad in batches(whole[half:], faults, rng):
        batch, bad = batch.mask(empty[half:])[:rows], bad[:rows]
        low, high = batch.quantile(0.25), batch.quantile(0.75)
        reach = 3 * (high - low).where(high > low)
        answers = {
            "irstream, with a baseline": estimated(batch, baseline=baseline, **options),
            "the trusted minimum and maximum": within(batch, trusted.min(), trusted.max()),
            "irstream, data alone": estimated(batch, **options),
            "3 × the quartile range": within(batch, low - reach, high + reach),
        }
        for method, (mean, flagged, warned) in answers.items():
            errors = np.abs(mean - batch[~bad].mean().to_numpy()) / whole.std().to_numpy()
            error = np.nan_to_num(errors, nan=np.inf).max()
            yield {
                "fault": fault,
                "method": method,
                "error": error,
                "honest": flagged[~bad].mean(),
                "warned": warned,
            }


def report(title, records):
    lines = []
    for method, own in records.groupby("method", sort=False):
        faulty, honest = own[own.fault != "none"], own[own.fault == "none"].honest
        right, broken = faulty.error < RIGHT, faulty.error > BROKEN
        shares = (right, broken, broken & ~faulty.warned, faulty.warned[right], honest, honest > 0.05)
        lines.append([method, *(f"{share.mean():.1%}" for share in shares)])
    header = [
        "right",
        "broken",
        "silently broken",
        "right but warned",
        "honest rows flagged",
        "tables over 5%",
    ]
    table(title, ["", *header], lines)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", choices=FAULTS, default="usual")
    parser.add_argument("--gaps", type=float, default=0.0, help="the share of all cells to empty")
    parser.add_argument("--rows", type=int, help="cut each batch to so many")
    parser.add_argument("--csv", help="write each case here")
    options = parser.parse_args()
    with warnings.catch_warnings(action="ignore"):
        records = pd.DataFrame(
            {"table": path.stem, "tuned": place % 2 == 0, **record}
            for place, path in enumerate(sorted(public("real").glob("*.parquet")))
            for record in trials(
                pd.read_parquet(path), FAULTS[options.faults], options.gaps, place, options.rows
            )
        )
    if options.csv:
        records.to_csv(options.csv, index=False)
    report("All tables", records)
    report("Those that were tuned on", records[records.tuned])
    report("The others", records[~records.tuned])


if __name__ == "__main__":
    main()
