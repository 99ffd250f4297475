"""The record of the quotes that are left out, and why."""

from collections import Counter
from collections.abc import Callable, Iterator

import numpy as np

from hhw._types import Array
from hhw.calibration.quotes import Quotes
from hhw.calibration.result import LeftOut

NOT_SELECTED, IN_THE_MONEY, UNRESOLVED = "not selected", "in the money", "unresolved"
Particulars = str | Callable[[int], str]  # the same for all, or from a quote's position


class Exclusions:
    def __init__(self) -> None:
        self._reasons: dict[int, tuple[str, str]] = {}

    def drop(self, quotes: Quotes, where: Array, kind: str, particulars: Particulars) -> Quotes:
        """The quotes that remain."""
        if not where.any():
            return quotes
        for row in np.flatnonzero(where).tolist():
            self._reasons[int(quotes.indices[row])] = (
                kind,
                (particulars if isinstance(particulars, str) else particulars(row)),
            )
        return quotes.take(~where)

    def listed(self) -> list[LeftOut]:
        return [LeftOut(index, ": ".join(reason)) for index, reason in sorted(self._reasons.items())]

    def has(self, quotes: Quotes) -> Array:
        return np.isin(quotes.indices, list(self._reasons))

    def latest(self) -> LeftOut:
        index, reason = next(reversed(self._reasons.items()))
        return LeftOut(index, ": ".join(reason))

    def tally(self) -> str:
        kinds = Counter(kind for kind, _ in self._reasons.values())
        return ", ".join(f"{count:,} {kind}" for kind, count in kinds.most_common())

    def warnings(self, total: int) -> Iterator[str]:
        """None where quotes were only left out by choice."""
        if any(kind not in (NOT_SELECTED, IN_THE_MONEY) for kind, _ in self._reasons.values()):
            yield f"Left out {len(self._reasons):,} of {total:,} quotes: {self.tally()}. See left_out."
