"""The inputs of a joint law by name: numbers, seeds, random fields and own scores."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from tailcouple.problem.inputs.field import RandomField, refuse_fields
from tailcouple.problem.inputs.laws import Array
from tailcouple.problem.inputs.marginal import Marginal
from tailcouple.problem.inputs.seeds import Seed, refuse_seeds
from tailcouple.problem.inputs.transform import Transform

T = TypeVar("T")


class NamedLaw(Transform):
    """`seeds` are in no array, and not among the `names`. Each of the `fields` is there by its
    terms, which users never see. Under a surrogate, the last inputs may be `own` scores, which
    stand for its scatter."""

    seeds: dict[str, Seed]
    fields: dict[str, RandomField]
    own: tuple[str, ...] = ()
    _seed_places: dict[str, int]

    @property
    def all_names(self) -> tuple[str, ...]:
        """`names`, and the seeds where they were declared: a solver may read inputs by order."""
        names = list(self.names)
        for name, place in self._seed_places.items():
            names.insert(place, name)
        return tuple(names)

    @property
    def input_names(self) -> tuple[str, ...]:
        """`all_names` as users know them: each field once, in place of its terms."""
        return tuple(dict.fromkeys(map(self.owner, self.all_names)))

    def owner(self, name: str) -> str:
        """The field of which this is a term, the seeds of an own score, or else the name itself."""
        if name in self.own:
            return " and ".join(self.seeds)
        return next((own for own, field in self.fields.items() if name in field.terms), name)

    def scalars(self, values: Mapping[str, T]) -> dict[str, T]:
        """These without the terms of fields, or own scores."""
        return {name: x for name, x in values.items() if self.owner(name) == name}

    @property
    def columns(self) -> dict[str, list[int]]:
        """By random input as users know it, its columns: several for a field."""
        found: dict[str, list[int]] = {}
        for j, name in enumerate(self.random_names):
            if self.seeds or name not in self.own:  # Mesh noise is no input.
                found.setdefault(self.owner(name), []).append(j)
        return found

    @property
    def field_columns(self) -> list[int]:
        return [self._column[term] for field in self.fields.values() for term in field.terms]

    @property
    def sizes(self) -> Array:
        """By column: 1 for a number, and for a term its size beside its field's first."""
        sizes = np.ones(self.dimension)
        for name, field in self.fields.items():
            norms = np.linalg.norm(field.leading.shapes, axis=0)
            sizes[self.columns[name]] = norms / norms[0]
        return sizes

    def plausible(self, u: Array, reach: float) -> Array:
        """These rows, with each field drawn in until no point of it is beyond this normal score."""
        u = u.copy()
        for name, field in self.fields.items():
            own = self.columns[name]
            farthest = np.abs(u[:, own] @ field.leading.shapes.T).max(axis=1, keepdims=True)
            u[:, own] /= np.maximum(1, farthest / reach)
        return u

    def shares(self, sizes: Array) -> dict[str, float]:
        """By random input as users know it, its share of these sizes of the columns."""
        totals = {name: float(sizes[own].sum()) + 1e-300 for name, own in self.columns.items()}
        return {name: total / sum(totals.values()) for name, total in totals.items()}

    def require_numbers(self, names: Iterable[str], where: str) -> None:
        """Refuse those of these inputs whose value is no number to calculate with."""
        refuse_seeds(names := list(names), self.seeds, where)
        refuse_fields(names, self.fields, where)

    def laws(self) -> dict[str, Marginal | float]:
        """Each input's unconditional law, or its constant."""
        return dict(self._laws)

    def marginal(self, name: str) -> Marginal:
        """A random input's unconditional law."""
        return self.marginals[self.random_names.index(name)]

    def named(self, row: ArrayLike) -> dict[str, float]:
        """One point as a simulator's keyword arguments, constants included."""
        values = np.asarray(row, dtype=float).tolist()
        given = dict(zip(self.random_names, values, strict=True)) | self.constants
        return {name: given[name] for name in self.names}

    def point(self, u: Array) -> dict[str, float]:
        """The same, from its independent standard normal coordinates."""
        return self.named(self.values(u[None])[0])

    def matrix(self, points: Sequence[Mapping[str, float]]) -> Array:
        rows = [[point[name] for name in self.random_names] for point in points]
        return np.array(rows, dtype=float).reshape(len(rows), self.dimension)

    @property
    def has_data(self) -> bool:
        """Whether any input comes from measurements. Only then can there be `warnings`."""
        return any(m.data is not None for m in (*self.marginals, *self.fields_from_data.values()))

    @property
    def random_laws(self) -> dict[str, Marginal]:
        return dict(zip(self.random_names, self.marginals, strict=True))

    @property
    def fields_from_data(self) -> dict[str, Marginal]:
        """The fields' distributions that come from measurements. No bootstrap varies them."""
        return {name: f.marginal for name, f in self.fields.items() if f.marginal.data is not None}
