"""Reads the description of a truss into arrays, and says what is wrong with a faulty one."""

from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import scipy  # its modules load on first use, which spares every other problem the wait

from jaxswarm.support import checks

AXES = "xyz"


def numbers(name: str, values: Any, *, positive: bool = False) -> Any:
    """`values` as a finite float64 array, or as a JAX array while they are traced."""
    if checks.is_traced(values):
        return jnp.asarray(values, float)
    try:
        array = np.array(values)
    except ValueError:
        raise ValueError(f"the rows of {name} must all have the same length") from None
    # NumPy would take a stray True among numbers for 1.
    if array.dtype.kind not in "iuf" or bool in map(type, jax.tree.leaves(values)):
        raise TypeError(f"{name} must hold only numbers; got {repr(values)[:60]}")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite; got {array[~np.isfinite(array)].flat[0]}")
    if positive and (array <= 0).any():
        raise ValueError(f"{name} must be positive; got {array.min():g}")
    return array.astype(np.float64)


def indices(name: str, values: Any, kind: str, count: int, first: int) -> np.ndarray:
    """Node or member numbers that count from `first`, as indices."""
    if checks.is_traced(values):
        raise TypeError(f"{name} cannot be traced: keep it a NumPy array or a list")
    array = numbers(name, values)
    for wrong in array[(array != np.round(array)) | (array < first) | (array >= first + count)]:
        raise ValueError(
            f"{name} names {kind} {wrong:g}, but the {kind}s are numbered {first} to "
            f"{first + count - 1}"
        )
    return array.astype(np.int32) - first


def index_list(name: str, values: Any, kind: str, count: int, first: int) -> np.ndarray:
    found = indices(name, values, kind, count, first)
    if found.ndim != 1:
        raise ValueError(f"{name} must be a list of {kind} numbers; got {repr(values)[:60]}")
    return found


def directions(name: str, values: Any, dim: int) -> list[int]:
    """Axes given as "xy" or ["x", "y"]."""
    if not isinstance(values, str | list | tuple):
        raise TypeError(f"{name} must list directions, such as ['x', 'y']; got {values!r}")
    return sorted(
        {AXES.index(checks.lookup(v, AXES[:dim], f"direction in {name}")) for v in values}
    )


def read_nodes(nodes: Any) -> Any:
    nodes = numbers("nodes", nodes)
    if nodes.ndim != 2 or nodes.shape[1] not in (2, 3):
        raise ValueError(f"nodes must be rows of 2 or 3 coordinates; got shape {nodes.shape}")
    return nodes


def read_members(members: Any, node_count: int, first: int) -> np.ndarray:
    ends = indices("members", members, "node", node_count, first)
    if ends.ndim != 2 or ends.shape[1] != 2:
        raise ValueError(f"members must be pairs of nodes; got shape {ends.shape}")
    joined: dict[tuple[int, int], int] = {}
    for member, (low, high) in enumerate((np.sort(ends) + first).tolist(), first):
        if low == high:
            raise ValueError(f"member {member} joins node {low} to itself")
        if (earlier := joined.setdefault((low, high), member)) != member:
            raise ValueError(f"members {earlier} and {member} both join nodes {low} and {high}")
    return ends


def read_groups(groups: Any, count: int, first: int) -> np.ndarray:
    """The group of each member."""
    if groups is None:
        return np.arange(count, dtype=np.int32)
    if not isinstance(groups, list | tuple | np.ndarray):
        raise TypeError(f"groups must be a list of lists of members; got {groups!r}")
    group_of = np.full(count, -1, np.int32)
    for group, listed in enumerate(groups):
        members = index_list(f"group {group + first} of groups", listed, "member", count, first)
        if not members.size:
            raise ValueError(f"group {group + first} of groups has no members")
        for member in members[group_of[members] >= 0]:
            earlier = group_of[member] + first
            raise ValueError(f"member {member + first} is in groups {earlier} and {group + first}")
        group_of[members] = group
    for member in np.flatnonzero(group_of < 0):
        raise ValueError(f"member {member + first} is in none of the groups")
    return group_of


def read_supports(fixed_nodes: Any, rollers: Any, shape: tuple[int, int], first: int) -> np.ndarray:
    """Whether each node is held in each direction."""
    held = np.zeros(shape, bool)
    held[index_list("fixed_nodes", fixed_nodes, "node", shape[0], first)] = True
    if rollers is not None and not isinstance(rollers, Mapping):
        raise TypeError(f"rollers must map nodes to the directions held; got {rollers!r}")
    for node, axes in (rollers or {}).items():
        index = indices("rollers", node, "node", shape[0], first)
        held[index, directions("rollers", axes, shape[1])] = True
    if not held.any():
        raise ValueError("the truss has no supports: list the nodes that are held in fixed_nodes")
    if held.all():
        raise ValueError("every node is in fixed_nodes, so there is nothing to analyse")
    return held


def read_loads(load_cases: Any, shape: tuple[int, int], first: int) -> Any:
    """Forces of shape (cases, nodes, directions), from arrays or from dicts of node: force."""
    if isinstance(load_cases, Mapping):
        load_cases = [load_cases]
    if isinstance(load_cases, list | tuple):
        load_cases = [
            _spread(case, f"load case {number}", shape, first)
            if isinstance(case, Mapping)
            else case
            for number, case in enumerate(load_cases, first)
        ]
    loads = numbers("load_cases", load_cases)
    if loads.shape[-2:] != shape or loads.ndim > 3 or not loads.size:
        raise ValueError(
            f"load_cases must be one or more cases, each a mapping of node to force or an array of "
            f"shape {shape}; got shape {loads.shape}"
        )
    return loads.reshape(-1, *shape)


def _spread(case: Mapping[Any, Any], name: str, shape: tuple[int, int], first: int) -> Any:
    nodes = index_list(name, list(case), "node", shape[0], first)
    forces = [numbers(f"the force on node {node} in {name}", case[node]) for node in case]
    for node, force in zip(case, forces, strict=True):
        if force.shape != shape[1:]:
            raise ValueError(f"the force on node {node} in {name} needs {shape[1]} components")
    if checks.is_traced(forces):
        return jnp.zeros(shape).at[nodes].set(jnp.asarray(forces))
    loads = np.zeros(shape)
    loads[nodes] = np.reshape(forces, (-1, shape[1]))
    return loads


def require_rigid(nodes: Any, members: np.ndarray, held: np.ndarray, first: int) -> None:
    """Refuse members of no length, and any motion that the supports allow and no member resists."""
    for node in np.setdiff1d(np.flatnonzero(~held.all(axis=1)), members):
        raise ValueError(f"node {node + first} is not joined to any member")
    if checks.is_traced(nodes):
        return
    spans = nodes[members[:, 1]] - nodes[members[:, 0]]
    lengths = np.linalg.norm(spans, axis=1)
    for member in np.flatnonzero(lengths <= 1e-12 * lengths.max()):
        start, end = members[member] + first
        raise ValueError(f"member {member + first} has no length: nodes {start} and {end} coincide")

    cosines = np.hstack([-spans, spans]) / lengths[:, None]
    components = np.arange(held.size).reshape(held.shape)[members].reshape(cosines.shape)
    where = (np.indices(cosines.shape)[0].ravel(), components.ravel())
    stretch = scipy.sparse.csc_array((cosines.ravel(), where), shape=(len(members), held.size))
    stretch = stretch[:, np.flatnonzero(~held)]
    softest = _softest_motion(stretch)
    if np.linalg.norm(stretch @ softest) > 3e-8:
        return
    motion = np.zeros(held.shape)
    motion[~held] = np.abs(softest)
    moving = np.flatnonzero(motion.max(axis=1) > 1e-4 * motion.max()) + first
    listed = ", ".join(map(str, moving[:10])) + (", ..." if len(moving) > 10 else "")
    node, axis = np.unravel_index(motion.argmax(), motion.shape)
    raise ValueError(
        f"the truss is a mechanism: node{'s' * (len(moving) > 1)} {listed} can move without "
        f"stretching any member (most of all node {node + first}, along {AXES[axis]}). "
        "Add a member or a support"
    )


def _softest_motion(stretch: Any) -> np.ndarray:
    """The unit motion that stretches the members least, by inverse iteration."""
    size = stretch.shape[1]
    shifted = stretch.T @ stretch + 1e-13 * scipy.sparse.identity(size)
    factors = scipy.sparse.linalg.splu(scipy.sparse.csc_matrix(shifted))
    motion = np.random.default_rng(0).standard_normal(size)
    for _ in range(10):
        motion = factors.solve(motion)
        motion /= np.linalg.norm(motion)
    return motion
