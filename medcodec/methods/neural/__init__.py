"""`balanced` and `max`: a filter that adapts at every pixel, and a small network that learns as it codes."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from medcodec.container import varints
from medcodec.methods.base import Plane, Values
from medcodec.methods.engine import kernels
from medcodec.methods.neural import models
from medcodec.methods.neural.content import Content, classify


@dataclass(frozen=True)
class Neural:
    depth: ClassVar[int] = 16
    numbers: ClassVar[dict[Content, int]]  # of the models that the encoder uses
    block_numbers: ClassVar[dict[Content, int]]  # in blocks, where REFERENCED is for later colour channels

    def encode(self, values: Values, plane: Plane) -> bytes:
        number = self.numbers[classify(values, plane)]
        model = models.load(number)
        return varints.number(number) + kernels().encode(values, plane.top, plane.references, *model)

    @staticmethod
    def decode(data: memoryview, plane: Plane) -> Values:
        reader = varints.Reader(data)
        model = models.load(reader.number(least=1))
        code = np.frombuffer(reader.rest(), np.uint8)
        return kernels().decode(code, *plane.shape, plane.top, plane.references, *model)


class Balanced(Neural):
    numbers: ClassVar = {Content.PLAIN: 9, Content.REFERENCED: 10, Content.SCREEN: 3}
    block_numbers: ClassVar = {Content.PLAIN: 10, Content.REFERENCED: 2, Content.SCREEN: 3}


class Max(Neural):
    numbers: ClassVar = {Content.PLAIN: 4, Content.REFERENCED: 5, Content.SCREEN: 6}
    block_numbers: ClassVar = {Content.PLAIN: 8, Content.REFERENCED: 6, Content.SCREEN: 6}
