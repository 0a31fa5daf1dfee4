"""The axis of subsets of the data."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fitsweep.arrays import Mask
from fitsweep.config.axes import NamedSubset, RandomSubsets, SubsetRule
from fitsweep.config.parameters import OPEN, ends
from fitsweep.data.dataset import Dataset
from fitsweep.data.observations import Observations
from fitsweep.errors import InputError, suggest, within

MOST_SUBSETS = 200_000
# Of all the rules together. Each subset holds its experiments, and names them in its label.
MOST_SUBSETS_IN_ALL, MOST_MEMBERS = 1_000_000, 50_000_000


@dataclass(frozen=True)
class Subset:
    """None stands for all."""

    experiments: tuple[int, ...] | None = None
    responses: tuple[int, ...] | None = None
    time: tuple[float, float] = OPEN
    rows: tuple[int, ...] | None = None

    def entries(self, observations: Observations) -> Mask:
        kept = (observations.time >= self.time[0]) & (observations.time <= self.time[1]) | (self.time == OPEN)
        choices = (self.experiments, self.responses, self.rows)
        for chosen, column in zip(choices, (observations.experiment, observations.response, observations.row)):
            if chosen is not None:
                kept &= np.isin(column, chosen)
        return kept


def make_subsets(
    rules: Sequence[SubsetRule], dataset: Dataset, observations: Observations, seed: int
) -> dict[str, Subset]:
    maker = _Maker(dataset, observations, seed)
    subsets: dict[str, Subset] = {}
    for number, rule in enumerate(rules):
        key = ("sweep", "subsets", number) if len(rules) > 1 else ("sweep", "subsets")
        with within(*key):
            for label, subset in maker.make(rule):
                if subsets.setdefault(label, subset) != subset:
                    raise InputError(f"two different subsets are labelled {label!r}. Give them names under `named`.")
    return subsets


class _Maker:
    def __init__(self, dataset: Dataset, observations: Observations, seed: int) -> None:
        self._dataset = dataset
        self._observations = observations
        self._seed = seed
        self._measured: list[int] = np.unique(observations.experiment).tolist()
        self._count = self._members = 0

    def make(self, rule: SubsetRule) -> Iterator[tuple[str, Subset]]:
        if rule.named:
            for label, named in rule.named.items():
                with within("named", label):
                    yield label, self._named(named)
        elif rule.by:
            yield from self._groups(rule.by)
        elif rule.kind == "all":
            yield "all", Subset()
        elif rule.kind == "each_response":
            yield from ((name, Subset(responses=(index,))) for index, name in enumerate(self._observations.responses))
        else:
            for chosen in self._random(rule.random) if rule.random else self._combinations(rule):
                yield "+".join(self._dataset.labels[index] for index in chosen), Subset(chosen)

    def _combinations(self, rule: SubsetRule) -> Iterator[tuple[int, ...]]:
        measured = self._measured
        size = rule.choose or (1 if rule.kind == "each" else len(measured) - 1)
        self._check_count(size, math.comb(len(measured), size))
        if rule.kind == "leave_one_out":
            return (tuple(other for other in measured if other != left_out) for left_out in measured)
        return itertools.combinations(measured, size)

    def _random(self, settings: RandomSubsets) -> Iterator[tuple[int, ...]]:
        self._check_count(settings.size, settings.count)
        if settings.count > (possible := math.comb(len(self._measured), settings.size)):
            raise InputError(f"there are only {possible} such subsets. Lower the count, or use choose.")
        random = np.random.default_rng([self._seed, settings.size])
        drawn: dict[tuple[int, ...], bool] = {}
        while len(drawn) < settings.count:
            drawn[tuple(sorted(random.choice(self._measured, settings.size, replace=False).tolist()))] = True
        return iter(drawn)

    def _check_count(self, size: int, count: int) -> None:
        if not 1 <= size <= len(self._measured):
            raise InputError(f"the data have {len(self._measured)} experiment(s), too few to make these subsets.")
        if count > MOST_SUBSETS:
            amount = f"{count:,}" if count < 10**30 else "over 1e30"
            raise InputError(f"that is {amount} subsets, and the limit is {MOST_SUBSETS:,}. Use random subsets.")
        self._count += count
        self._members += count * size
        if self._count > MOST_SUBSETS_IN_ALL or self._members > MOST_MEMBERS:
            limits = f"{MOST_SUBSETS_IN_ALL:,} subsets, or {MOST_MEMBERS:,} experiments counted over all of them"
            raise InputError(f"this passes the limit of {limits}. Use fewer, random subsets.")

    def _groups(self, column: str) -> Iterator[tuple[str, Subset]]:
        table, rows = self._dataset.measurements, np.unique(self._observations.row)
        labels = self._dataset.labels_by_row(table, column)[rows]
        table.take(rows).refuse(labels == "", f"this row has no {column!r} to group it by. Fill the cell in.")
        groups: dict[str, list[int]] = {}
        for row, label in zip(rows.tolist(), labels):
            groups.setdefault(label, []).append(row)
        return ((label, Subset(rows=tuple(members))) for label, members in groups.items())

    def _named(self, named: NamedSubset) -> Subset:
        subset = Subset(
            experiments=_numbers(named.experiments, self._dataset.labels, "experiments"),
            responses=_numbers(named.responses, self._observations.responses, "responses"),
            time=ends(named.time) if named.time else OPEN,
        )
        if not subset.entries(self._observations).any():
            raise InputError("no measurement is in this subset. Widen it.")
        return subset


def _numbers(chosen: Sequence[str] | None, known: Sequence[str], noun: str) -> tuple[int, ...] | None:
    for label in chosen or ():
        if label not in known:
            raise InputError(f"{label!r} is not among the {noun}. {suggest(label, known, noun)}", (noun,))
    return None if chosen is None else tuple(map(known.index, chosen))
