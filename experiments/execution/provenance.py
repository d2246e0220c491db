"""What a study's results depend on, so that a folder is resumed by its own study alone."""

import functools
import hashlib
import json
from collections.abc import Iterable, Mapping
from typing import Any

from jaxswarm.experiments.execution.record import Record
from jaxswarm.experiments.study.crossing import ProblemEntry, Task
from jaxswarm.experiments.study.plan import Cell, Experiment, Key, Plan
from jaxswarm.problem import Problem
from jaxswarm.problem.traces.captured import capture_finest
from jaxswarm.run.checkpoint import description, identity, migration
from jaxswarm.run.checkpoint.answers import changed_answer
from jaxswarm.run.checkpoint.plain_data import unchanged
from jaxswarm.run.host.guarded import guarded
from jaxswarm.run.host.options import Calling


def as_stored(tasks: list[Task], stored: Plan | None) -> list[Task]:
    """With the defaults under which a folder's cells were begun."""
    parts, entries = {part.name: part for part in stored.experiments} if stored else {}, {}
    for cell, entry, _ in tasks:
        part, place = parts.get(cell.experiment), cell.key[:2]
        if place not in entries and part and cell.problem in part.problems:
            was = part.problems[cell.problem], _identity(part, "problem", cell.problem)
            entries[place] = entry._replace(problem=identity.with_old_defaults(entry.problem, *was))
    return [task._replace(problem=entries.get(task.cell.key[:2], task.problem)) for task in tasks]


def described(plan: Plan, tasks: list[Task], calling: Calling) -> Plan:
    """`plan` with a description and the identity of each problem and algorithm."""
    parts = []
    for part in plan.experiments:
        own = [task for task in tasks if task.cell.experiment == part.name]
        posed = {task.cell.problem: task.problem for task in own}
        problems, algorithms, identities = {}, {}, {}
        for label, entry in posed.items():
            problems[label], identities[f"problem {label}"] = _describe_problem(entry, calling)
        for label, method in {task.cell.algorithm: task.algorithm for task in own}.items():
            algorithms[label] = description.describe_algorithm(method.algorithm)
            identities[f"algorithm {label}"] = identity.of_algorithm(
                method.algorithm, [entry.problem for entry in posed.values()]
            )
        found = {"problems": problems, "algorithms": algorithms, "identities": identities}
        parts.append(part.model_copy(update=found))
    return plan.model_copy(update={"experiments": parts})


def _describe_problem(entry: ProblemEntry, calling: Calling) -> tuple[Any, identity.Identity]:
    # Probing costs a compilation, and a name says as much about a built-in problem.
    problem, name = entry.problem, {"built-in name": entry.name if entry.built_in else None}
    finest = capture_finest(problem) if problem.traceable and not entry.built_in else problem
    found = identity.of_problem(problem, finest)
    with guarded(finest, calling) as probed:
        settings = description.describe_problem(problem, None if entry.built_in else probed)
    if "reads" in found:
        found["reads"] = unchanged(found["reads"], identity.of_problem(problem, None)["reads"])
    return name | settings, found


def _identity(part: Experiment, kind: str, label: str) -> identity.Identity:
    earlier = migration.identity(getattr(part, f"{kind}s")[label])
    return part.identities.get(f"{kind} {label}", earlier)


def edits(stored: Plan, plan: Plan, kind: str, may_be_mended: bool = False) -> dict[Key, str]:
    """The stored cells whose "problem" or "algorithm" computes something else now, and why."""

    @functools.cache
    def change(experiment: str, label: str) -> str | None:
        was, now = (_identity(each.experiment(experiment), kind, label) for each in (stored, plan))
        found = identity.difference(was, now, may_be_mended)
        return found and f"{kind} {label}: {found}"

    changes = {cell.key: change(cell.experiment, getattr(cell, kind)) for cell in stored.cells}
    return {key: why for key, why in changes.items() if why}


def digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def definition(plan: Plan, cell: Cell) -> dict[str, Any]:
    """All that decides a cell's results. Titles, tables and baselines may change freely."""
    experiment = plan.experiment(cell.experiment)
    return {
        "seed": plan.seed,
        "precision": plan.precision,
        "runs": cell.runs,
        "max_evals": cell.max_evals,
        "target": cell.target,
        f"problem {cell.problem},": experiment.problems[cell.problem],
        f"algorithm {cell.algorithm},": experiment.algorithms[cell.algorithm],
    }


def difference(stored: Plan, plan: Plan) -> str | None:
    """The first way in which the stored study is another one. It may gain whole experiments."""
    known = {part.name for part in stored.experiments}
    old = {cell.key: cell for cell in stored.cells}
    new = {cell.key: cell for cell in plan.cells if cell.experiment in known}
    for cells, others, verb in ((old, new, "it also has"), (new, old, "it does not have")):
        for name, problem, algorithm in (key for key in cells if key not in others):
            where = f", in {name!r}" if len(known) > 1 else ""
            return f"{verb} {algorithm} on {problem}{where}"
    for key, cell in new.items():
        was, now = migration.job(definition(stored, old[key])), definition(plan, cell)
        if was != now and (found := description.differences(was, now)):
            return found[0]
    return None


def redesigned(plan: Plan) -> list[str]:
    """The algorithms of a stored plan that work in another way today."""
    described = (each for part in plan.experiments for each in part.algorithms.items())
    return sorted({name for name, was in described if migration.job(was) != was})


def changed_answers(
    tasks: Iterable[Task], calling: Calling, records: Mapping[Key, Record]
) -> str | None:
    """The first stored cell whose best points no longer have their stored values."""
    judged: dict[int, Problem] = {}
    for cell, entry, _ in (task for task in tasks if task.cell.key in records):
        problem, record = entry.problem, records[cell.key]
        if id(problem) not in judged:
            judged[id(problem)] = capture_finest(problem) if problem.traceable else problem
        answers = record.x, cell.sign * record.fun, record.violation
        with guarded(judged[id(problem)], calling) as checked:
            change = changed_answer(checked, *answers)
        if change:
            return f"problem {cell.problem}, functions: under {cell.algorithm}, {change}"
    return None


def continuing(stored: Plan, plan: Plan) -> Plan:
    """`plan` with the stored descriptions, which match its own only to rounding."""
    parts, known = [], {part.name: part for part in stored.experiments}
    for part in plan.experiments:
        old = known.get(part.name, part)
        parts.append(
            part.model_copy(update={"problems": old.problems, "algorithms": old.algorithms})
        )
    return plan.model_copy(update={"experiments": parts})
