"""Context templates and fixed predictors. Their order and numbers belong to the format."""

import enum
from collections.abc import Callable

import numpy as np

from medcodec._native import papers
from medcodec.methods.coding import Ints

Place = tuple[int, int]  # how far down, and how far right

_SQUARE = [(down, right) for down in range(-5, 6) for right in range(-5, 6)]
AROUND = sorted(_SQUARE, key=lambda p: (p[0] ** 2 + p[1] ** 2, abs(p[0]), p[0], -p[1]))
# Those coded earlier, nearest first. The first 30 are Nechaeva's template (fig. 5-1).
BEHIND = [place for place in AROUND if place < (0, 0)][:40]


class Predictor(enum.IntEnum):
    LINEAR = 0
    MEDIAN = 1
    GAP = 2
    GBSW = 3

    def predict(self, values: Ints, top: int) -> Ints:
        predictions = np.empty_like(values)
        papers.predict(predictions, self.value, values, top)
        return predictions

    def undo(self, symbols: Ints, top: int, symbol_of: Callable[[Ints, Ints], Ints]) -> Ints:
        """Turn `symbol_of(predictions, values)` back into the values, in place."""
        predictions, values = np.indices((top + 1, top + 1), np.int32)
        table = symbol_of(predictions, values)
        meanings = np.full((top + 1, int(table.max()) + 1), -1, np.int32)
        meanings[predictions, table] = values
        papers.undo_prediction(symbols, self.value, meanings)
        return symbols


def shifted(padded: Ints, margin: int, place: Place) -> Ints:
    """Each cell's neighbour at `place`, from an array with a margin on every side."""
    (down, right), (rows, columns) = place, padded.shape
    return padded[margin + down : rows - margin + down, margin + right : columns - margin + right]
