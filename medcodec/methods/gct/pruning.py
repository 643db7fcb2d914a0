"""Grows a context tree over all the data, and prunes it from the leaves up (Nechaeva, sec. 4.2)."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from medcodec.methods.coding import BIT, Counts, Ints, log_products

Flags = NDArray[np.bool_]
LEAST_SAMPLES = 6  # a context seen less often cannot pay for its node


@dataclass(frozen=True)
class Generation:
    """The nodes at one depth, in order of parent and then branch, and their counts as a sparse table."""

    parents: Counts
    branches: Counts
    nodes: Counts  # an entry's node,
    symbols: Counts  # its symbol,
    counts: Counts  # and how often that symbol came there

    def total(self, of_entries: Counts) -> Counts:
        return _sums(self.nodes, of_entries, len(self.parents))


class Pruner:
    def __init__(self, symbols: Ints, alphabet: int, contexts: Iterable[Ints], branches: int) -> None:
        """`contexts` gives each symbol's branch at one depth after another."""
        self._alphabet, self._branches = alphabet, branches
        self._of_symbol = log_products(1 / alphabet, len(symbols))
        self._of_total = log_products(1, len(symbols))
        samples, nodes = np.arange(len(symbols)), np.zeros(len(symbols), np.int64)
        self._generations = [self._count(np.zeros(1, np.int64), nodes, symbols)]
        for context in contexts:
            mixed = np.bincount(self._generations[-1].nodes)[nodes] > 1  # one symbol needs no context
            samples, nodes = samples[mixed], nodes[mixed]
            keys, nodes, sizes = np.unique(
                nodes * branches + context[samples], return_inverse=True, return_counts=True
            )
            if not (common := sizes >= LEAST_SAMPLES).any():
                break
            samples, nodes = samples[common[nodes]], (np.cumsum(common) - 1)[nodes[common[nodes]]]
            self._generations.append(self._count(keys[common], nodes, symbols[samples]))

    def prune(self, most_nodes: int) -> list[Flags]:
        """For each depth, which branches of its nodes are kept."""
        node_cost = int((1 + math.log2(self._branches)) * BIT)
        while True:
            kept = self._kept_nodes(node_cost)
            if sum(map(np.count_nonzero, kept)) <= most_nodes:
                break
            node_cost *= 2
        tree = []
        for above, below, generation in zip(kept, kept[1:], self._generations[1:], strict=False):
            flags = np.zeros((np.count_nonzero(above), self._branches), bool)
            flags[(np.cumsum(above) - 1)[generation.parents[below]], generation.branches[below]] = True
            tree.append(flags)
        return [flags for flags in tree if flags.any()]

    def _count(self, keys: Counts, nodes: Counts, symbols: Ints) -> Generation:
        entries, counts = np.unique(nodes * self._alphabet + symbols, return_counts=True)
        return Generation(*np.divmod(keys, self._branches), *np.divmod(entries, self._alphabet), counts)

    def _lengths(self, generation: Generation, counts: Counts) -> Counts:
        """Eq. 4.7, for every node."""
        return self._of_total[generation.total(counts)] - generation.total(self._of_symbol[counts])

    def _kept_nodes(self, node_cost: int) -> list[Flags]:
        below, chosen = self._generations[-1], []
        costs = self._lengths(below, below.counts)
        for above in reversed(self._generations[:-1]):
            keep, costs = self._choose(above, below, costs + node_cost)
            chosen.append(keep)
            below = above
        kept = [np.ones(1, bool)]
        for keep, generation in zip(reversed(chosen), self._generations[1:], strict=True):
            kept.append(keep & kept[-1][generation.parents])
        return kept

    def _choose(self, above: Generation, below: Generation, costs: Counts) -> tuple[Flags, Counts]:
        """Eq. 4.11 by steepest descent, for all parents at once: the children to keep, and the cost then."""
        parents, sizes = below.parents, below.total(below.counts)
        slots = np.searchsorted(
            above.nodes * self._alphabet + above.symbols,
            parents[below.nodes] * self._alphabet + below.symbols,
        )

        def outcome(keep: Flags) -> tuple[Counts, Counts]:
            left = above.counts - _sums(slots, below.counts * keep[below.nodes], len(above.counts))
            return left, self._lengths(above, left) + _sums(parents, costs * keep, len(above.parents))

        # Each parent starts with all of its children and drops some, or with none and adds some.
        start = (outcome(np.ones(len(parents), bool))[1] < outcome(np.zeros(len(parents), bool))[1])[parents]
        keep, left = start.copy(), outcome(start)[0]
        totals, way = above.total(left), np.where(start, 1, -1)
        moves = below.counts * way[below.nodes]
        children, entries = np.arange(len(parents)), np.arange(len(slots))
        while len(children):
            owners, now, total = below.nodes[entries], left[slots[entries]], totals[parents[children]]
            change = _sums(owners, self._of_symbol[now] - self._of_symbol[now + moves[entries]], len(parents))
            change = change[children] - (way * costs)[children]
            change += self._of_total[total + (way * sizes)[children]] - self._of_total[total]
            order = np.lexsort((change, parents[children]))
            best = order[np.diff(parents[children][order], prepend=-1) > 0]
            moved = children[best[change[best] < 0]]
            keep[moved] ^= True
            totals[parents[moved]] += (way * sizes)[moved]
            done = entries[(keep != start)[owners]]
            left[slots[done]] += moves[done]
            open_ = (keep == start) & np.isin(parents, parents[moved], kind="table")
            children, entries = np.flatnonzero(open_), entries[open_[owners]]
        return keep, outcome(keep)[1]


def _sums(groups: Counts, values: Counts, count: int) -> Counts:
    """Exact, since the sums stay far below 2**53."""
    return np.bincount(groups, values, count).astype(np.int64)
