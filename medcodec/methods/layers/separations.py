"""The four ways to cut a plane into binary layers (Podlasov, sec. 3). Bit k of a symbol is layer k."""

import enum

import numpy as np

from medcodec.methods.coding import Ints
from medcodec.methods.neighbours import Predictor


class Separation(enum.IntEnum):
    BPS = 0  # the values' bits
    GCS = 1  # their Gray code
    PES = 2  # the prediction errors' magnitude, above their sign
    GCPES = 3  # the same, with the magnitude in Gray code

    @property
    def predicts(self) -> bool:
        return self in (Separation.PES, Separation.GCPES)

    def layers(self, top: int) -> int:
        return top.bit_length() + self.predicts

    def separate(self, values: Ints, predictor: Predictor, top: int) -> Ints:
        if self.predicts:
            return self._error_symbols(predictor.predict(values, top), values)
        return self._coded(values)

    def join(self, symbols: Ints, predictor: Predictor, top: int) -> Ints:
        if self.predicts:
            return predictor.undo(symbols, top, self._error_symbols)
        meanings = np.argsort(self._coded(np.arange(1 << self.layers(top), dtype=np.int32)))
        return meanings.astype(np.int32)[symbols]

    def _coded(self, numbers: Ints) -> Ints:
        return numbers ^ numbers >> 1 if self in (Separation.GCS, Separation.GCPES) else numbers

    def _error_symbols(self, predictions: Ints, values: Ints) -> Ints:
        symbols: Ints = self._coded(np.abs(values - predictions)) << 1 | (values < predictions)
        return symbols
