"""Plans the factorisation K = L D L' of a sparse symmetric matrix, from its pattern alone.

A stiffness matrix is banded, and most of its band is zeros too. Renumbering the unknowns by minimum
degree keeps nearly all of those zeros. What arithmetic is left is listed on *tapes*: tables of
indices, cut into rounds whose operations do not depend on one another. One short loop runs a tape,
so the time to compile does not grow with the truss.
"""

import dataclasses
import heapq

import numpy as np

MAX_OPERATIONS = 20_000_000


@dataclasses.dataclass(frozen=True, eq=False)
class Plan:
    """Where the entries of one triangle are stored, and the tapes that work on them.

    The diagonal comes first, then the entries below it, then a spare place. Idle operations, which
    fill up a round, write to that place, or to a spare unknown after the last.
    """

    size: int
    coordinates: np.ndarray  # (2, entries): the row and the column of each that was given
    places: np.ndarray  # of the entries that were given
    pivot_of: np.ndarray  # by place: the unknown whose column holds it
    factor_tape: np.ndarray  # (rounds, 4, width): entry[a] -= entry[b] * entry[c] / entry[d]
    solve_tape: np.ndarray  # (rounds, 3, width): x[a] -= L[b] * x[c]


def plan(size: int, rows: np.ndarray, columns: np.ndarray) -> Plan:
    """Plan for a matrix with entries at (rows, columns) and at their mirror images."""
    below, level = _minimum_degree(size, rows, columns)
    pivots = sorted(below, key=level.__getitem__)
    entry_rows = np.concatenate([np.arange(size), *(below[pivot] for pivot in pivots)])
    counts = [len(below[pivot]) for pivot in pivots]
    pivot_of = np.concatenate([np.arange(size), np.repeat(pivots, counts)])

    def key(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return np.minimum(first, second).astype(np.int64) * size + np.maximum(first, second)

    keys = key(entry_rows, pivot_of)
    by_key = np.argsort(keys)

    def place(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return by_key[np.searchsorted(keys, key(first, second), sorter=by_key)]

    updates, substitutions = {}, {}
    for pivot, end in zip(pivots, size + np.cumsum(counts), strict=True):
        others = below[pivot]
        column = np.arange(end - len(others), end)
        i, j = np.triu_indices(len(others))
        update = [place(others[i], others[j]), column[i], column[j], np.full(len(i), pivot)]
        updates[pivot] = np.array(update, np.int32)
        substitutions[pivot] = np.array([others, column, np.full(len(others), pivot)], np.int32)
    return Plan(
        size,
        np.array([rows, columns], np.int32),
        place(rows, columns).astype(np.int32),
        np.append(pivot_of, 0).astype(np.int32),
        _tape(updates, below, max(level) + 1, idle=(len(keys), 0, 0, 0)),
        _tape(substitutions, below, max(level) + 1, idle=(size, 0, size)),
    )


def _minimum_degree(
    size: int, rows: np.ndarray, columns: np.ndarray
) -> tuple[dict[int, np.ndarray], list[int]]:
    """The rows of each column of L, and the length of the chain of columns that it waits for."""
    coupled: list[set[int]] = [set() for _ in range(size)]
    for row, column in zip(rows.tolist(), columns.tolist(), strict=True):
        if row != column:
            coupled[row].add(column)
            coupled[column].add(row)
    level = [0] * size
    queue = sorted((len(others), 0, unknown) for unknown, others in enumerate(coupled))
    below: dict[int, np.ndarray] = {}
    operations = 0
    while queue:
        degree, depth, pivot = heapq.heappop(queue)
        others = coupled[pivot]
        if pivot in below or (degree, depth) != (len(others), level[pivot]):
            continue  # a newer record of this unknown is in the queue
        operations += degree * (degree + 1) // 2
        if operations > MAX_OPERATIONS:
            raise ValueError(
                f"the truss is too large: one analysis of its {size:,} unknowns would take over "
                f"{MAX_OPERATIONS:,} operations"
            )
        below[pivot] = np.array(sorted(others), np.int64)
        for other in others:
            coupled[other] |= others
            coupled[other] -= {other, pivot}
            level[other] = max(level[other], depth + 1)
            heapq.heappush(queue, (len(coupled[other]), level[other], other))
    return below, level


def _tape(
    operations: dict[int, np.ndarray],
    below: dict[int, np.ndarray],
    levels: int,
    idle: tuple[int, ...],
) -> np.ndarray:
    """Lay each column's operations end to end, after the last round that changes that column."""
    total = sum(block.shape[1] for block in operations.values())
    # About three rounds to a level leaves few operations idle and the loop's overhead small.
    width = int(np.clip(total // (3 * levels), 4, 256))
    ready = np.zeros(len(below), np.int64)
    starts, end = [], 0
    for pivot, block in operations.items():
        starts.append(max(end, int(ready[pivot])))
        end = starts[-1] + block.shape[1]
        ready[below[pivot]] = end + -end % width
    tape = np.tile(np.array(idle, np.int32)[:, None], max(end + -end % width, width))
    for start, block in zip(starts, operations.values(), strict=True):
        tape[:, start : start + block.shape[1]] = block
    return np.ascontiguousarray(tape.reshape(len(idle), -1, width).swapaxes(0, 1))
