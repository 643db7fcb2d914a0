"""Fits, stores and reads back the shape of a context tree."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from medcodec._native import papers
from medcodec.errors import CorruptStreamError
from medcodec.methods.coding import Ints
from medcodec.methods.gct.pruning import Flags, Pruner

MAX_CONTEXTS = 30
MAX_COUNTERS = 2**22


@dataclass(frozen=True)
class TreeLimits:
    """What the decoder knows of a tree before it reads it."""

    low: int  # the least symbol
    alphabet: int
    branches: int
    contexts: int
    pixels: int

    @property
    def nodes(self) -> int:
        """Bounds the memory and time that a payload can ask for."""
        return min(1 + self.pixels // 8, MAX_COUNTERS // max(self.alphabet, self.branches, 64))

    def write(self, encoder: papers.Encoder, symbols: Ints, contexts: Iterable[Ints]) -> papers.ContextTree:
        """Fit a tree. Each depth is stored as which nodes have children, then those nodes' branches."""
        tree = Pruner(symbols.ravel() - self.low, self.alphabet, contexts, self.branches).prune(self.nodes)
        for flags in tree:
            inner = flags.any(axis=1)
            encoder.ct3(np.array(inner, np.uint8))
            encoder.ct3(flags[inner].astype(np.uint8).ravel())
        if len(tree) < self.contexts:
            encoder.ct3(np.zeros(np.count_nonzero(tree[-1]) if tree else 1, np.uint8))
        return self._model(tree)

    def read(self, decoder: papers.Decoder) -> papers.ContextTree:
        tree: list[Flags] = []
        count, room = 1, self.nodes - 1
        while count and len(tree) < self.contexts:
            inner = np.zeros(count, np.uint8)
            decoder.ct3(inner)
            rows = np.zeros((np.count_nonzero(inner), self.branches), np.uint8)
            decoder.ct3(rows.ravel())
            tree.append(np.zeros((count, self.branches), bool))
            tree[-1][inner > 0] = rows
            count = int(np.count_nonzero(rows))
            if (room := room - count) < 0:
                raise CorruptStreamError("the stream is damaged: a context tree is too large")
        return self._model(tree)

    def _model(self, tree: list[Flags]) -> papers.ContextTree:
        places = np.flatnonzero(np.concatenate([np.zeros((0, self.branches), bool), *tree]))
        children = np.zeros((len(places) + 1, self.branches), np.int32)
        children.ravel()[places] = np.arange(1, len(children))  # numbered breadth first
        return papers.ContextTree(children, self.low, self.alphabet)
