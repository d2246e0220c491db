"""Which tables a report has."""

from jaxswarm.experiments.reporting import journal, standings
from jaxswarm.experiments.reporting.pivot import Entry, Table, pivot, titled
from jaxswarm.experiments.reporting.verdicts import verdict_tables
from jaxswarm.experiments.statistics.analysis import Analysis
from jaxswarm.experiments.study.plan import Experiment, TableView

_USUAL = [
    *("best", "median", "mean", "worst", "std", "feasible_rate", "success_rate"),
    *("mean_evals", "success_performance", "median_igd_plus", "wilcoxon_igd_plus", "verdict"),
]


def all_tables(analysis: Analysis) -> list[Table]:
    plan = analysis.plan
    views = plan.tables or [
        TableView(title=titled(analysis, "Results", e), experiments=[e.name], statistics=_USUAL)
        for e in plan.experiments
    ]
    found = [
        *standings.tables(analysis),
        *(standings.medians(analysis, e) for e in plan.experiments),
    ]
    found += verdict_tables(analysis)
    found += (pivot(analysis, view) for view in views)
    for experiment in plan.experiments:
        found.append(journal.table(analysis, experiment))
        if not any("wilcoxon" in view.statistics for view in views):
            found.append(_wilcoxon(analysis, experiment))
        found += rank_tables(analysis, experiment)
    return [table for table in found if table]


def _wilcoxon(analysis: Analysis, experiment: Experiment) -> Table | None:
    view = TableView(
        title=titled(
            analysis, f"Wilcoxon's signed-rank test against {experiment.baseline}", experiment
        ),
        note="+ is better than the baseline at 5% and ++ at 1%; - and -- are worse; = is neither.",
        experiments=[experiment.name],
        statistics=["wilcoxon"],
        columns="algorithms",
    )
    return pivot(analysis, view)


def rank_tables(analysis: Analysis, experiment: Experiment) -> list[Table]:
    """Friedman's ranks, then Holm's pairs; nothing for a single algorithm."""
    ranking = analysis.ranking(experiment.name)
    if ranking is None or not ranking.pairs:
        return []
    blocks = "problem" if ranking.blocks == "problems" else "run of each problem"
    note = f"Rank 1 is best. The algorithms are ranked on each {blocks}."
    if ranking.friedman_p is not None:
        note += f" Friedman's test that they are all alike gives p = {ranking.friedman_p:.2g}."
    ranks = Table(
        titled(analysis, "Friedman ranks", experiment),
        note,
        ["algorithm", "mean rank"],
        [((name,), [Entry(f"{rank:.2f}")]) for name, rank in ranking.mean_ranks.items()],
    )
    pairs = Table(
        titled(analysis, "Pairwise tests", experiment),
        "Wilcoxon's signed-rank test over the same blocks, with Holm's correction.",
        ["ahead", "behind", "p", "Holm's p", "significant at 5%"],
        [
            (
                (pair.first, pair.second),
                [
                    *map(
                        Entry,
                        (
                            f"{pair.p:.2g}",
                            f"{pair.p_holm:.2g}",
                            "yes" if pair.p_holm < 0.05 else "no",
                        ),
                    )
                ],
            )
            for pair in sorted(ranking.pairs, key=lambda pair: pair.p)
        ],
    )
    return [ranks, pairs]
