"""Where an array output fails, in numbers and words."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from tailcouple.algorithm.analysis.locations import Located, located
from tailcouple.algorithm.arrays import Array
from tailcouple.algorithm.fit import Fit
from tailcouple.answer.advice import drivers
from tailcouple.problem.entries import Layout
from tailcouple.problem.labels import one_line

if TYPE_CHECKING:
    import xarray as xr

_IN_JSON, _IN_SUMMARY = 10, 4
_LEAST_SHARE = 0.01  # of a place that the summary names


@dataclass(frozen=True)
class Place:
    """Neighbours that fail together."""

    entry: int
    """The one of the largest share."""
    name: str
    """That entry in words."""
    size: int
    probability: float
    """That any of its entries fails."""
    share: float
    importance: dict[str, float]


@dataclass(frozen=True)
class Locations:
    """The arrays are by entry. They are NaN, and there are no places, if `note` says that no entry
    governs."""

    output: str
    layout: Layout
    probability: Array
    share: Array
    place: Array
    """From 1, in the order of `places`; 0 for an entry that is in none."""
    places: list[Place]
    note: str = ""

    def dataset(self) -> "xr.Dataset":
        import xarray as xr

        columns = {"probability": self.probability, "share": self.share, "place": self.place}
        ours = {*columns, "importance", "rank", "input"}
        labels = {f"{k} (label)" if k in ours else k: v for k, v in self.layout.labels.items()}
        along = next(iter(labels)) if len(labels) == 1 else "entry"
        inputs = list(self.places[0].importance) if self.places else []
        sizes = [list(place.importance.values()) for place in self.places]
        variables: dict[str, Any] = {name: (along, x.copy()) for name, x in columns.items()}
        variables["importance"] = ("rank", "input"), np.reshape(sizes, (len(sizes), len(inputs)))
        coordinates: dict[str, Any] = {"rank": np.arange(len(sizes)) + 1, "input": inputs}
        coordinates |= {name: (along, x) for name, x in (self.layout.positions | labels).items()}
        return xr.Dataset(variables, coordinates, {"output": self.output, "note": self.note})

    def as_json(self) -> list[dict[str, Any]]:
        labels, positions = self.layout.labels, self.layout.positions
        ranked = np.lexsort([-self.probability, -self.share])[:_IN_JSON]
        return [
            {
                "index": int(i),
                "label": {name: _plain(column[i]) for name, column in labels.items()},
                "position": {name: float(column[i]) for name, column in positions.items()},
                "probability": float(self.probability[i]),
                "share": float(self.share[i]),
                "place": int(self.place[i]),
            }
            for i in ranked
            if self.probability[i] > 0
        ]

    def rows(self) -> list[tuple[str, str]]:
        texts = []
        for place in [each for each in self.places if each.share >= _LEAST_SHARE][:_IN_SUMMARY]:
            others = f" and {place.size - 1:,} more" if place.size > 1 else ""
            texts.append(
                f"{one_line(place.name)}{others}: {place.share:.0%} of its failures, probability "
                f"{place.probability:.1e}, driven by {drivers(place.importance)}"
            )
        if (rest := sum(each.share for each in self.places[len(texts) :])) >= _LEAST_SHARE:
            count = len(self.places) - len(texts)
            texts.append(f"{count} other place{'s' * (count > 1)}: {rest:.0%}")
        return [(f"Where {self.output} fails", text) for text in [*texts, self.note] if text]


def locations_of(fit: Fit, k: int, probability: float) -> Locations:
    """Those of output `k`, which has this `probability` of its own."""
    name, array = fit.data.limits[k].output, fit.data.array_of(k, fit.step.centre)
    assert array
    layout, count = array.layout, len(array.rows[0]) - array.rest
    where = located(fit, k, array, _positions(layout, array.rest)) if array.side > 0 else None
    if where is None:
        why = "No failure was found."
        if array.side < 0:
            why = f"No place governs: {name} fails only when every entry passes the limit."
        blank = np.full(count, np.nan if array.side < 0 else 0.0)
        return Locations(name, layout, blank, blank, np.zeros(count, int), [], why)
    if fit.system.crash_is_failure:  # a crash has no place
        probability = where.probability
    notes = []
    if where.rough:
        notes.append(
            "These places are rough, since the surrogate predicts the worst value well but not "
            "where it occurs. The probability of failure is not affected."
        )
    if (unmatched := where.share[count:].sum()) >= _LEAST_SHARE:
        notes.append(
            f"In {unmatched:.0%} of its failures, the worst entry is one that some runs lack, so "
            "its place is not known."
        )
    return Locations(
        name,
        layout,
        probability * where.failing[:count],
        where.share[:count],
        where.place[:count],
        _places(where, layout, count, probability),
        " ".join(notes),
    )


def _places(where: Located, layout: Layout, count: int, probability: float) -> list[Place]:
    places = []
    for number, (failing, importance) in enumerate(where.places, 1):
        own = np.flatnonzero(where.place == number)
        entry, share = int(own[where.share[own].argmax()]), float(where.share[own].sum())
        name = layout.name(entry) if entry < count else "an entry that some runs lack"
        places.append(Place(entry, name, len(own), probability * failing, share, importance))
    return places


def _positions(layout: Layout, rest: bool) -> Array | None:
    """By entry, what says which are neighbours: their positions, or the one label of a series."""
    columns, labels = list(layout.positions.values()), list(layout.labels.values())
    if not columns and len(labels) == 1 and labels[0].dtype.kind in "fmM":
        columns = [labels[0].argsort().argsort()]
    if not columns or not np.isfinite(positions := np.column_stack(columns).astype(float)).all():
        return None
    return np.vstack([positions, positions[-1:]]) if rest else positions


def _plain(label: Any) -> Any:
    return label.item() if label.dtype.kind in "if" else str(label)
