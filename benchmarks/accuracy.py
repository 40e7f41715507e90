"""The default estimator beside its peers, on simulated attacks and on public labelled data.

IRSTREAM_TEST_DATA=FOLDER python -m benchmarks.accuracy
"""

import os
import warnings

import numpy as np
from sklearn.covariance import EmpiricalCovariance, MinCovDet
from sklearn.ensemble import IsolationForest
from sklearn.metrics import roc_auc_score
from sklearn.neighbors import NearestNeighbors

import irstream
from benchmarks.cases import ATTACKS, CLASSIC, LABELLED, MORE_LABELLED, attack, classic, labelled
from benchmarks.reporting import figure, geometric_mean, save, table

DRAWS = 2
# Constants, which this script does not measure: for each attack, the error of the best of five published
# estimators and of the oracle, at the same settings on other draws. docs/accuracy.md names the five.
REFERENCE = {
    0.1: (
        (0.059, 0.060, 0.060, 0.067, 0.064, 0.165, 0.105, 0.065, 0.119, 0.214, 0.072, 0.073),
        (0.059, 0.060, 0.060, 0.067, *[0.060] * 8),
    ),
    0.2: (
        (0.059, 0.065, 0.065, 0.070, 0.068, 0.310, 0.209, 0.097, 0.211, 0.431, 0.097, 0.098),
        (0.059, 0.066, 0.066, 0.070, *[0.066] * 8),
    ),
}


def means(rows, epsilon, **known):
    """Every estimator's answer. Those that can use ε are told it, bar the two that say otherwise."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # MinCovDet warns of every singular subset
        determinant = MinCovDet(random_state=0).fit(rows).location_
    inliers = IsolationForest(contamination=epsilon, random_state=0).fit_predict(rows) > 0
    return {
        "irstream, told ε": irstream.robust_mean(rows, epsilon, **known).mean,
        "irstream, auto": irstream.robust_mean(rows, **known).mean,
        "irstream, data alone": irstream.robust_mean(rows).mean,
        "mean": rows.mean(0),
        "coordinate median": np.median(rows, 0),
        "geometric median": irstream.geometric_median(rows).point,
        "MinCovDet": determinant,
        "IsolationForest": rows[inliers].mean(0),
    }


def attacks():
    """Each estimator's errors over the oracle's, one for each attack and share."""
    lines = []
    for epsilon, (published, oracle) in REFERENCE.items():
        for name, reference in zip(ATTACKS, np.divide(published, oracle), strict=True):
            errors = []
            for rows, good in (attack(name, epsilon, seed) for seed in range(DRAWS)):
                answers = means(rows, epsilon, covariance=np.eye(rows.shape[1]))
                errors.append(np.linalg.norm([rows[good].mean(0), *answers.values()], axis=1))
            total = np.sum(errors, 0)
            lines.append([f"{name}, {epsilon:.0%}", *(total[1:] / total[0]), reference])
    names, ratios = [*answers, "best published"], np.array([line[1:] for line in lines])
    table(
        "Error over the oracle's", ["attack", *names], [*lines, ["geometric mean", *geometric_mean(ratios)]]
    )
    relative = ratios[:, 0] / ratios[:, -1]
    print(f"\nTold ε, over the best peer: {geometric_mean(relative):.2f}, and {relative.max():.2f} at worst.")
    return dict(zip(names, ratios.T, strict=True))


def clean_rows():
    estimates = [
        irstream.robust_mean(attack("clean", 0, seed)[0], covariance=covariance)
        for seed in range(50)
        for covariance in (None, np.eye(40))
    ]
    worst = max(estimate.epsilon for estimate in estimates), max(e.flagged_rows / e.rows for e in estimates)
    print("\nClean Gaussian rows, worst of 100 runs: ε = {:.4f}, {:.2%} flagged.".format(*worst))


def real_data():
    """Each estimator's errors over the plain mean's, one for each labelled set."""
    errors = []
    for data in map(labelled, LABELLED):
        answers = means(data.batch, data.told_epsilon, baseline=irstream.fit_baseline(data.trusted))
        errors.append([float(data.error(mean)) for mean in answers.values()])
    lines = [[name, *line] for name, line in zip(LABELLED, errors, strict=True)]
    table(
        "Error over the plain mean's",
        ["set", *answers],
        [*lines, ["geometric mean", *geometric_mean(errors)]],
    )
    for name in CLASSIC:
        rows, bad = classic(name)
        top = np.argsort(-irstream.robust_mean(rows).scores(rows))[: bad.sum()]
        print(f"\n{name}: {bad[top].sum()} of the {bad.sum()} known outliers rank highest.")
    return dict(zip(answers, np.transpose(errors), strict=True))


def rankings():
    """How well each score puts the labelled bad rows first, where they are at most a tenth of the batch."""
    lines = []
    for name in (*LABELLED, *MORE_LABELLED):
        data = labelled(name, most_bad=0.1)
        estimate = irstream.robust_mean(data.batch, baseline=irstream.fit_baseline(data.trusted))
        trusted, batch = data.trusted / data.trusted.std(0), data.batch / data.trusted.std(0)
        scores = (
            estimate.scores(data.batch),
            NearestNeighbors(n_neighbors=5).fit(trusted).kneighbors(batch)[0].mean(1),
            EmpiricalCovariance().fit(trusted).mahalanobis(batch),
            -IsolationForest(random_state=0).fit(trusted).score_samples(batch),
        )
        flags = estimate.flags(data.batch)
        shares = (flags[data.bad].mean(), flags[~data.bad].mean())
        lines.append([name, *(roc_auc_score(data.bad, score) for score in scores), *shares])
    lines.append(["mean", *np.mean([line[1:] for line in lines], 0)])
    peers = ["five nearest", "Mahalanobis", "IsolationForest"]
    table(
        "ROC AUC, and the shares flagged",
        ["set", "irstream", *peers, "bad rows flagged", "good rows flagged"],
        [[name, *(f"{value:.3f}" for value in line)] for name, *line in lines],
    )


def large_shares():
    for share in (0.3, 0.45):
        ratios = [
            np.linalg.norm(irstream.robust_mean(rows, share, **known).mean)
            / np.linalg.norm(rows[good].mean(0))
            for rows, good in (attack("shell", share, seed) for seed in range(DRAWS))
            for known in ({}, {"covariance": np.eye(40)})
        ]
        print(f"\nShell at {share:.0%}, told ε: at worst {max(ratios):.2f} times the oracle's error.")


def draw(axis, results, label):
    for place, (name, ratios) in enumerate(results.items()):
        colour = "tab:blue" if name.startswith("irstream") else "tab:gray"
        axis.plot(ratios, np.full(len(ratios), place), "o", color=colour, alpha=0.35)
        axis.plot(geometric_mean(ratios), place, "|", color="black", markersize=18, markeredgewidth=2.5)
    axis.set(yticks=range(len(results)), yticklabels=list(results), xscale="log", xlabel=label)
    axis.invert_yaxis()


if __name__ == "__main__":
    simulated = attacks()
    clean_rows()
    large_shares()
    if os.environ.get("IRSTREAM_TEST_DATA"):
        canvas, (left, right) = figure(1, 2, 11, 4)
        draw(left, simulated, "24 attacks: error over the oracle's")
        draw(right, real_data(), "8 labelled sets: error over the plain mean's")
        save(canvas, "accuracy")
        rankings()
