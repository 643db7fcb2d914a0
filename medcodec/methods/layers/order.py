"""The best order of layers when each may refer to one other (Podlasov, sec. 2.3)."""

from collections.abc import Mapping

Turn = tuple[int, tuple[int, ...]]  # a layer, and the layers it refers to


def cheapest_order(count: int, costs: Mapping[Turn, int]) -> list[Turn]:
    """The minimum spanning arborescence. With nine layers at most, trying every subset is quick."""
    choices = [sorted((turn for turn in costs if turn[0] == n), key=costs.__getitem__) for n in range(count)]
    best: list[tuple[int, list[Turn]]] = [(0, [])]  # for each set of layers, as a bit mask
    for coded in range(1, 1 << count):
        endings = []
        for layer in range(count):
            if coded >> layer & 1:
                before = coded ^ 1 << layer
                turn = next(turn for turn in choices[layer] if not turn[1] or before >> turn[1][0] & 1)
                endings.append((best[before][0] + costs[turn], [*best[before][1], turn]))
        best.append(min(endings))
    return best[-1][1]
