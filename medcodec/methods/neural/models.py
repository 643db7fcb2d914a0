"""The numbered models. Each belongs to the format for good; only an `Effort` may ever change."""

import functools
from importlib import resources
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from medcodec import _native
from medcodec.errors import UnsupportedError

if TYPE_CHECKING:
    from medcodec._native import engine


class Effort(NamedTuple):
    """How hard the encoder works on stage 1."""

    pixels_per_step: int  # n * n times this many pixels get 12 * n taps
    runs: int  # of 16 pixels, to fit the weights on; large planes get more
    rounds: int


class Window(NamedTuple):
    inputs: int
    west: float
    north_east: float
    ridge: float
    sweeps: int
    exposed: int


class Design(NamedTuple):
    """The fields are explained in docs/format.md and the pages that build on it."""

    effort: Effort
    windows: tuple[Window, ...]
    errors: int
    differences: int
    magnitudes: int
    hidden: tuple[int, ...]
    components: int
    gates: int
    every: int
    batch: int
    rate: float
    referenced: bool = False
    orders: tuple[int, ...] = ()
    chained: bool = False
    selection: tuple[int, ...] = ()
    quick: bool = False

    @property
    def codes_streams(self) -> bool:
        return self.quick or not self.chained

    def native(self) -> "engine.Design":
        return _native.engine.Design(**self._asdict())


_BALANCED = Design(
    Effort(10_000, runs=1024, rounds=2),
    (Window(8, 0.69, 0.23, ridge=1.5, sweeps=1, exposed=0),),
    errors=4,
    differences=4,
    magnitudes=0,
    hidden=(16,),
    components=2,
    gates=8,
    every=2,
    batch=4,
    rate=0.0013,
)
_MAX = Design(
    Effort(3000, runs=4096, rounds=3),
    (
        Window(32, 0.72, 0.235, ridge=2, sweeps=2, exposed=12),
        Window(10, 0.66, 0.22, ridge=1.5, sweeps=1, exposed=6),
    ),
    errors=12,
    differences=12,
    magnitudes=10,
    hidden=(64, 32),
    components=3,
    gates=19,
    every=1,
    batch=2,
    rate=0.0004,
)
# The engine fixes a quick model's stages and features. `every` is the most that the encoder lets it be.
_QUICK = Design(
    Effort(16_000, runs=512, rounds=2),
    windows=(),
    errors=0,
    differences=0,
    magnitudes=0,
    hidden=(16,),
    components=2,
    gates=4,
    every=15,
    batch=2,
    rate=0.0007,
    quick=True,
)
DESIGNS = {
    1: _BALANCED,
    2: _BALANCED._replace(referenced=True, gates=7),
    3: _BALANCED._replace(referenced=True, orders=(2, 4, 12), hidden=(32,), gates=4, every=4, batch=2),
    4: _MAX,
    5: _MAX._replace(referenced=True),
    6: _MAX._replace(referenced=True, orders=(1, 2, 4, 6, 12, 24), hidden=(32, 32), gates=14, rate=0.0008),
    7: _BALANCED._replace(
        windows=(Window(8, 0.72, 0.235, ridge=1.5, sweeps=1, exposed=0),),
        referenced=True,
        chained=True,
        rate=0.001,
        gates=7,
        selection=(0, 9, 10, 12, 26, 27, 28, 4, *range(14, 19), *range(20, 24), *range(34, 40)),
    ),
    8: _MAX._replace(referenced=True, chained=True),
    9: _QUICK,
    10: _QUICK._replace(effort=Effort(16_000, runs=1024, rounds=2), referenced=True, chained=True, gates=7),
}


@functools.cache
def load(number: int) -> tuple["engine.Design", NDArray[np.float32]]:
    if number not in DESIGNS:
        raise UnsupportedError(f"the stream uses model {number}: it is damaged, or upgrade medcodec")
    stored = (resources.files(__package__) / f"weights-{number}.bin").read_bytes()
    return DESIGNS[number].native(), np.frombuffer(stored, "<f2").astype(np.float32)
