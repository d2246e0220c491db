"""Linear analysis of a pin-jointed truss by the direct stiffness method."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxswarm.problems.truss import assembly, elimination, geometry, sparse
from jaxswarm.support import checks, precision
from jaxswarm.xla import forms


class Response(NamedTuple):
    """What a truss does under its loads. Tension is positive.

    `displacements` has the shape (cases, nodes, directions), and `stresses` and `forces` have the
    shape (cases, members).
    """

    weight: Any
    displacements: Any
    stresses: Any
    forces: Any


class Truss:
    """A plane or space truss with its supports and loads.

    Args:
        nodes: Rows of 2 or 3 coordinates.
        members: Pairs of nodes.
        fixed_nodes: The nodes that are held in every direction.
        load_cases: One case or a list of them. A case maps nodes to forces, or is an array with
            the shape of `nodes`.
        youngs_modulus, density: One number, or one per group.
        groups: Lists of members that share an area. By default each member has its own.
        rollers: Maps nodes to the directions in which they are held, such as `{3: "y"}`.
        count_from: The number of the first node and member in these arguments and in errors.
            The attributes are always indices, which count from 0.

    Example:
        >>> vee = truss.Truss(
        ...     [[0, 0], [8, 0], [4, 3]], [[0, 2], [1, 2]], fixed_nodes=[0, 1],
        ...     load_cases={2: [0, -60]}, youngs_modulus=1000,
        ... )
        >>> print(vee.analyse([2.0, 5.0]).stresses.round(3))
        [[-25. -10.]]
    """

    def __init__(
        self,
        nodes: Any,
        members: Any,
        fixed_nodes: Any,
        load_cases: Any,
        *,
        youngs_modulus: Any,
        density: Any = 1.0,
        groups: Any = None,
        rollers: Any = None,
        count_from: int = 0,
    ) -> None:
        self.count_from = first = checks.whole_number("count_from", count_from, 0, 1)
        self.nodes = geometry.read_nodes(nodes)
        self.members = geometry.read_members(members, len(self.nodes), first)
        self.held = geometry.read_supports(fixed_nodes, rollers, self.nodes.shape, first)
        self.load_cases = geometry.read_loads(load_cases, self.nodes.shape, first)
        self.group_of = geometry.read_groups(groups, len(self.members), first)
        self.group_count = int(self.group_of.max()) + 1
        self.youngs_modulus = self.per_group("youngs_modulus", youngs_modulus)
        self.density = self.per_group("density", density)

        # Free displacement components are the unknowns; held ones share the number after the last.
        self._free = np.flatnonzero(~self.held).astype(np.int32)
        size = len(self._free)
        self._unknown_of = np.full(self.held.shape, size, np.int32)
        self._unknown_of[~self.held] = np.arange(size)
        self._ends = self._unknown_of[self.members].reshape(len(self.members), -1)
        i, j = np.triu_indices(self._ends.shape[1])
        member, pair = np.nonzero((self._ends[:, i] < size) & (self._ends[:, j] < size))
        self._terms = np.array([member, i[pair], j[pair]], np.int32)
        self._plan = elimination.plan(
            size, self._ends[member, i[pair]], self._ends[member, j[pair]]
        )
        geometry.require_rigid(self.nodes, self.members, self.held, first)
        # The form is an argument only so that JAX keeps a trace for each.
        self._compiled = jax.jit(self._respond, static_argnums=0)

    def per_group(self, name: str, values: Any) -> Any:
        """Check one positive number, or one for each group, and return one for each group."""
        values = geometry.numbers(name, values, positive=True)
        if values.shape not in ((), (self.group_count,)):
            raise ValueError(
                f"{name} must be one number or {self.group_count}, one per group; "
                f"got shape {values.shape}"
            )
        return values * np.ones(self.group_count)

    def analyse(self, areas: Any, *, nodes: Any = None, load_cases: Any = None) -> Response:
        """The response with one area per group, and with other nodes or loads if given.

        Works under `jit`, `vmap` and derivatives of any order. NumPy arrays and lists are analysed
        in float64 and give NumPy values. Traced values cannot be checked: if they make the truss
        unstable, the response is NaN.
        """
        in_jax = any(isinstance(a, jax.Array) for a in jax.tree.leaves((areas, nodes, load_cases)))
        if nodes is not None:
            nodes = geometry.read_nodes(nodes)
            if nodes.shape != self.nodes.shape:
                raise ValueError(f"nodes must have shape {self.nodes.shape}; got {nodes.shape}")
            geometry.require_rigid(nodes, self.members, self.held, self.count_from)
        if load_cases is not None:
            load_cases = geometry.read_loads(load_cases, self.nodes.shape, self.count_from)
        inputs = (
            self.per_group("areas", areas),
            self.nodes if nodes is None else nodes,
            self.load_cases if load_cases is None else load_cases,
            self.youngs_modulus,
            self.density,
        )
        # JAX remembers a NumPy array in the precision of the first trace that captured it, so each
        # call hands it new views. Indices are int32, which both precisions share.
        inputs = jax.tree.map(lambda array: array[...], inputs)
        if not in_jax and not checks.is_traced(inputs):
            with precision.scope("float64"):
                response = self._compiled(forms.chosen(), *(array.copy() for array in inputs))
            if not checks.is_traced(response):
                return Response(*(np.asarray(part)[()] for part in response))
        return self._compiled(forms.chosen(), *inputs)

    def _respond(
        self,
        form: str | None,
        areas: Array,
        nodes: Array,
        loads: Array,
        modulus: Array,
        density: Array,
    ) -> Response:
        areas, modulus, density = (part[self.group_of] for part in (areas, modulus, density))
        spans = nodes[self.members[:, 1]] - nodes[self.members[:, 0]]
        lengths = jnp.sqrt(jnp.sum(spans**2, axis=1))
        cosines = jnp.concatenate([-spans, spans], axis=1) / lengths[:, None]
        stiffness = areas * (modulus / lengths)

        def with_held(x: Array) -> Array:
            return jnp.pad(x, ((0, 1), (0, 0)))

        def elongations(x: Array) -> Array:
            x = with_held(x)
            terms = [cosines[:, k, None] * x[ends] for k, ends in enumerate(self._ends.T)]
            return sum(terms[1:], terms[0])

        def nodal_forces(x: Array) -> Array:
            pulls = cosines[:, :, None] * (stiffness[:, None] * elongations(x))[:, None]
            return assembly.assemble(self._ends.ravel(), pulls.reshape(-1, x.shape[1]), len(x))

        member, i, j = self._terms
        entries = stiffness[member] * (cosines[member, i] * cosines[member, j])
        free_loads = loads.reshape(len(loads), -1).T[self._free]
        x = sparse.solve(self._plan, entries, nodal_forces, free_loads)
        stresses = elongations(x).T * (modulus / lengths)[None]
        displacements = with_held(x).T[:, self._unknown_of]
        weight = jnp.sum(areas * (density * lengths))
        return Response(weight, displacements, stresses, stresses * areas[None])

    def __repr__(self) -> str:
        sizes = f"{len(self.nodes)} nodes, {len(self.members)} members, {self.group_count} groups"
        return f"Truss({sizes}, {len(self.load_cases)} load cases)"
