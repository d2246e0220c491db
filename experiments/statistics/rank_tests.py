"""Rank tests between algorithms: Wilcoxon's, Friedman's, and Holm's correction."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from jaxswarm.experiments.execution.record import Record

# Differences below this share of the values are rounding, and count as ties.
_ROUNDING = 1e-13
# Friedman's test over problems needs about this many of them to detect anything.
ENOUGH_PROBLEMS = 10
# A large grid has too many pairs to read, so only those with the best-ranked are tested.
_ALL_PAIRS_UP_TO = 20
# Above this many differences the normal approximation is good, and the exact sum slow.
_EXACT_UP_TO = 200
# Rank vectors that the exact form of Friedman's test may visit: a fraction of a second.
_EXACT_FRIEDMAN_WORK = 300_000


def scores(records: Sequence[Record], sign: float, has_target: bool = False) -> np.ndarray:
    """One number per algorithm and run, lower being better, with infeasible runs last.

    Runs that stopped at a target come first, the quickest ahead.
    """
    fun = sign * np.array([record.fun for record in records], np.float64)
    feasible = np.array([record.feasible for record in records])
    violation = np.nan_to_num([record.violation for record in records], nan=np.inf, posinf=np.inf)
    low, high = (fun[feasible].min(), fun[feasible].max()) if feasible.any() else (0.0, 0.0)
    step = max(high - low, abs(high), 1.0)
    score = np.where(
        feasible, fun, high + step * (1 + stats.rankdata(violation).reshape(fun.shape))
    )
    if has_target:
        evals = np.array([record.evals_to_target for record in records])
        reached = np.isfinite(evals)
        score[reached] = low - step * (2 - evals[reached] / evals[reached].max(initial=1))

    order = np.argsort(score, axis=None)
    ordered = score.flat[order]
    distinct = np.r_[True, np.diff(ordered) > _ROUNDING * np.abs(ordered[1:])]
    score.flat[order] = ordered[distinct][np.cumsum(distinct) - 1]
    return score


def signed_rank(first: np.ndarray, second: np.ndarray) -> tuple[float, float]:
    """Wilcoxon's p-value, and the direction: negative where `first` tends to be lower."""
    differences = (first - second)[first != second]
    if differences.size == 0:
        return 1.0, 0.0
    ranks = stats.rankdata(np.abs(differences))
    if differences.size <= _EXACT_UP_TO:
        p = _exact_signed_rank(ranks, differences > 0)
    else:
        p = stats.wilcoxon(differences, method="approx").pvalue
    return float(p), float(np.sign(np.sign(differences) @ ranks))


def _exact_signed_rank(ranks: np.ndarray, positive: np.ndarray) -> float:
    """The share of all assignments of signs that are as extreme. SciPy's table allows no ties."""
    doubled = np.rint(2 * ranks).astype(int)  # tied ranks may be halves
    chances = np.zeros(doubled.sum() + 1)
    chances[0] = 1
    for step in doubled:
        chances = (chances + np.roll(chances, step)) / 2
    smaller = min(doubled[positive].sum(), doubled[~positive].sum())
    return min(1.0, 2 * chances[: smaller + 1].sum())


def friedman(blocks: np.ndarray) -> float:
    """Friedman's p-value for a table of shape (algorithms, blocks), exact where it is small."""
    if (blocks == blocks[0]).all():
        return 1.0
    doubled = np.rint(2 * stats.rankdata(blocks, axis=0)).astype(int)
    # The chance of each vector of rank sums, sorted because the algorithms are interchangeable.
    sums, work = np.zeros((1, len(blocks)), int), 0
    chances: np.ndarray = np.ones(1)
    for block in doubled.T:
        work += len(sums) * math.factorial(len(blocks))
        if work > _EXACT_FRIEDMAN_WORK:
            return float(stats.friedmanchisquare(*blocks).pvalue)
        orders = np.array(list(set(itertools.permutations(block))))
        reached = np.sort(sums[:, None] + orders, axis=-1).reshape(-1, len(blocks))
        sums, which = np.unique(reached, axis=0, return_inverse=True)
        chances = np.bincount(which.ravel(), np.repeat(chances / len(orders), len(orders)))
    as_extreme = np.sum(sums**2, axis=1) >= np.sum(doubled.sum(axis=1) ** 2)
    return min(1.0, float(chances[as_extreme].sum()))


def wilcoxon_symbol(score: np.ndarray, baseline: np.ndarray) -> str:
    """`+` for better than the baseline at 5% and `++` at 1%; `-` and `--` for worse; else `=`."""
    p, direction = signed_rank(score, baseline)
    return "=" if p >= 0.05 else ("+" if direction < 0 else "-") * (2 if p < 0.01 else 1)


def rank_sum_symbol(score: np.ndarray, baseline: np.ndarray) -> str:
    """`+` for better than the baseline by the rank-sum test at 5%, `-` for worse, and else `=`."""
    if np.ptp(np.r_[score, baseline]) == 0:
        return "="
    test = stats.mannwhitneyu(score, baseline)
    is_lower = test.statistic < len(score) * len(baseline) / 2
    return "=" if test.pvalue >= 0.05 else "+" if is_lower else "-"


def critical_difference(algorithms: int, blocks: int) -> float:
    """Of mean ranks, by Nemenyi's test at 5% (Demšar, 2006)."""
    quantile = stats.studentized_range.ppf(0.95, algorithms, np.inf)
    return float(quantile * math.sqrt(algorithms * (algorithms + 1) / (12 * blocks)))


def holm(p_values: Sequence[float]) -> np.ndarray:
    """Holm's step-down adjustment."""
    order = np.argsort(p_values)
    stepped = np.asarray(p_values)[order] * np.arange(len(order), 0, -1)
    return np.minimum(np.maximum.accumulate(stepped), 1.0)[np.argsort(order)]


class Pair(NamedTuple):
    """A test between two algorithms, the first being the one that the test favours."""

    first: str
    second: str
    p: float
    p_holm: float


class Ranking(NamedTuple):
    """Algorithms compared over all problems. Rank 1 is best."""

    mean_ranks: dict[str, float]
    friedman_p: float | None  # None for two algorithms, or a single block
    pairs: list[Pair]
    blocks: str  # "problems" or "runs"


def rank(algorithms: Sequence[str], by_problem: Mapping[str, np.ndarray]) -> Ranking:
    """Rank algorithms from each problem's `scores`."""
    # Ranks within a problem put all problems on one scale.
    pooled = [stats.rankdata(score).reshape(score.shape) for score in by_problem.values()]
    over_problems = len(pooled) >= ENOUGH_PROBLEMS
    blocks = (
        np.array([ranks.mean(axis=1) for ranks in pooled]).T if over_problems else np.hstack(pooled)
    )
    mean_ranks = stats.rankdata(blocks, axis=0).mean(axis=1)

    friedman_p = friedman(blocks) if len(algorithms) > 2 and blocks.shape[1] > 1 else None
    order = np.argsort(mean_ranks, kind="stable")
    tests = []
    pair_count = math.comb(len(order), 2)
    tested = pair_count if len(order) <= _ALL_PAIRS_UP_TO else len(order) - 1
    for a, b in itertools.islice(itertools.combinations(order, 2), tested):
        p, direction = signed_rank(blocks[a], blocks[b])
        first, second = (b, a) if direction > 0 else (a, b)
        tests.append((algorithms[first], algorithms[second], p))
    # The best-ranked was picked after the fact, so the untested pairs still count.
    adjusted = holm([p for _, _, p in tests] + [1.0] * (pair_count - tested))[:tested]
    return Ranking(
        {algorithms[index]: float(mean_ranks[index]) for index in order},
        friedman_p,
        [Pair(*test, float(p)) for test, p in zip(tests, adjusted, strict=True)],
        "problems" if over_problems else "runs",
    )
