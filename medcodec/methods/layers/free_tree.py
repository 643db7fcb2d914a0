"""Fits a free tree to a layer: each node tests the pixel that tells most about it (Podlasov, sec. 2.2)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from medcodec._native import papers
from medcodec.methods.coding import BIT, Counts, Ints, log_products

MAX_NODES = 2**16 - 1
CHUNK = 255  # samples whose bits can be summed in bytes
Samples = NDArray[np.intp]


@dataclass
class Node:
    cost: int  # of its samples and of its description
    test: int = 0  # one more than the number of its place; 0 for a leaf
    children: tuple["Node", ...] = ()

    def tests(self) -> Ints:
        """The tree as it is stored: breadth first."""
        nodes = [self]
        for node in nodes:
            nodes += node.children
        return np.array([node.test for node in nodes], np.int32)


def most_nodes(pixels: int) -> int:
    return min(MAX_NODES, 1 + pixels // 2)


class Fitter:
    """Fits trees to chosen cells of an array of symbols with a margin of zeros."""

    def __init__(self, cells: Ints, samples: Samples) -> None:
        self._cells, self._samples = cells, samples
        self._of_bit, self._of_total = log_products(0.5, len(samples)), log_products(1, len(samples))
        self._packed: dict[bytes, NDArray[np.uint8]] = {}

    def fit(self, layer: int, areas: list[Ints]) -> Node:
        """`areas` are the search area in parts, each with rows of layer, down and right."""
        rows = np.concatenate([self._bits_at(area) for area in areas], axis=1)
        starts = np.cumsum([0] + [-(-len(area) // 8) * 8 for area in areas])
        columns = np.concatenate([np.arange(len(area)) + starts[i] for i, area in enumerate(areas)])
        split_cost = int((2 + math.log2(len(columns))) * BIT)
        room = most_nodes(len(self._samples)) - 1

        def grow(groups: list[Samples], ones: Counts, depth: int) -> Node:
            """`groups` are the samples whose bit is 0 and 1; `ones` counts their ones at each place."""
            nonlocal room
            sizes = np.array([[len(groups[0])], [len(groups[1])]])
            leaf = Node(int(self._length(sizes)[0]))
            if leaf.cost < 2 * split_cost or not sizes.all() or depth == papers.MAX_FREE_DEPTH or room < 2:
                return leaf
            costs = self._length(ones) + self._length(sizes - ones)
            best = int(costs.argmin())
            # A split that falls short may still open the way to better ones. If not, it is pruned below.
            if leaf.cost - costs[best] < split_cost // 2:
                return leaf
            room -= 2
            byte, bit = divmod(int(columns[best]), 8)
            answers = [rows[group, byte] & 128 >> bit > 0 for group in groups]
            no = [group[~answer] for group, answer in zip(groups, answers, strict=True)]
            yes = [group[answer] for group, answer in zip(groups, answers, strict=True)]
            if 2 * ones[:, best].sum() < sizes.sum():  # count the smaller side, and subtract
                with_yes = _count_ones(rows, yes)[:, columns]
            else:
                with_yes = ones - _count_ones(rows, no)[:, columns]
            children = grow(no, ones - with_yes, depth + 1), grow(yes, with_yes, depth + 1)
            if (cost := split_cost + children[0].cost + children[1].cost) < leaf.cost:
                return Node(cost, best + 1, children)
            room += sum(len(child.tests()) for child in children)
            return leaf

        bits = self._cells.ravel()[self._samples] >> layer & 1
        groups = [np.flatnonzero(bits == bit) for bit in (0, 1)]
        return grow(groups, _count_ones(rows, groups)[:, columns], 0)

    def _length(self, counts: Counts) -> Counts:
        zeros, ones = counts
        length: Counts = self._of_total[zeros + ones] - self._of_bit[zeros] - self._of_bit[ones]
        return length

    def _bits_at(self, area: Ints) -> NDArray[np.uint8]:
        """A row of packed bits for each sample."""
        if (key := area.tobytes()) not in self._packed:
            layer = (self._cells.ravel() >> area[0, 0] & 1).astype(np.uint8)
            packed = np.zeros((-(-len(area) // 8), len(self._samples)), np.uint8)
            for number, offset in enumerate(area[:, 1] * self._cells.shape[1] + area[:, 2]):
                packed[number // 8] |= layer[self._samples + offset] * np.uint8(128 >> number % 8)
            self._packed[key] = packed.T.copy()
        return self._packed[key]


def _count_ones(rows: NDArray[np.uint8], groups: list[Samples]) -> Counts:
    counts = np.zeros((len(groups), 8 * rows.shape[1]), np.int64)
    for total, group in zip(counts, groups, strict=True):
        for start in range(0, len(group), 64 * CHUNK):
            part = rows.take(group[start : start + 64 * CHUNK], axis=0)
            words = np.unpackbits(part.ravel()).view(np.uint64).reshape(part.shape)  # eight counters each
            total += np.add.reduceat(words, np.arange(0, len(words), CHUNK)).view(np.uint8).sum(0, np.int64)
    return counts
