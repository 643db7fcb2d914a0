from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

_Values: TypeAlias = NDArray[np.uint16]
_Floats: TypeAlias = NDArray[np.float32]

_Sources: TypeAlias = tuple[int, Sequence[_Values], Sequence[_Values], _Values | None]
_Settings: TypeAlias = tuple[int, int, int, int]

class Design:
    def __init__(
        self,
        effort: tuple[int, int, int],
        windows: Sequence[tuple[int, float, float, float, int, int]],
        errors: int,
        differences: int,
        magnitudes: int,
        referenced: bool,
        orders: Sequence[int],
        hidden: Sequence[int],
        components: int,
        gates: int,
        every: int,
        batch: int,
        rate: float,
        chained: bool,
        selection: Sequence[int],
        quick: bool,
    ) -> None: ...

class Predictor:
    weights: list[int]
    padded: bool
    def __init__(
        self, taps: int, reference_taps: Sequence[int], residual_taps: Sequence[int], precision: int, /
    ) -> None: ...

class Chain:
    def add_network(self, design: Design, weights: _Floats, /) -> None: ...
    def encode(
        self,
        settings: _Settings,
        predictor: Predictor,
        sources: _Sources,
        values: _Values,
        errors: _Values,
        /,
    ) -> None: ...
    def collect(
        self,
        settings: _Settings,
        predictor: Predictor,
        sources: _Sources,
        values: _Values,
        errors: _Values,
        /,
    ) -> _Floats: ...
    def flush(self) -> bytes: ...
    def feed(self, code: NDArray[np.uint8], /) -> None: ...
    def decode(
        self, settings: _Settings, predictor: Predictor, sources: _Sources, errors: _Values, /
    ) -> _Values: ...
    def exhausted(self) -> bool: ...

class Kernels:
    @property
    def name(self) -> str: ...
    def encode(
        self,
        values: _Values,
        top: int,
        references: Sequence[_Values],
        design: Design | None = None,
        weights: _Floats | None = None,
    ) -> bytes: ...
    def decode(
        self,
        data: NDArray[np.uint8],
        rows: int,
        columns: int,
        top: int,
        references: Sequence[_Values],
        design: Design | None = None,
        weights: _Floats | None = None,
    ) -> _Values: ...
    def chain(self) -> Chain: ...
    def refit(
        self, predictor: Predictor, sources: _Sources, values: _Values, runs: int, rounds: int, cost: float, /
    ) -> None: ...
    def widths(self, design: Design, /) -> list[int]: ...
    def collect(
        self, values: _Values, top: int, references: Sequence[_Values], design: Design, /
    ) -> _Floats: ...
    def train(
        self,
        design: Design,
        state: _Floats,
        examples: _Floats,
        order: NDArray[np.uint32],
        batch: int,
        rate: float,
        updates_done: int,
        /,
    ) -> None: ...

def available() -> list[Kernels]: ...
