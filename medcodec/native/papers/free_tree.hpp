// Codes one binary layer with a free tree, whose nodes each test a pixel of their own (Podlasov, sec. 2).
#pragma once

#include <cstdlib>
#include <span>
#include <vector>

#include "papers/counts.hpp"
#include "papers/grid.hpp"

namespace medcodec::papers {

constexpr int kLayerMargin = 5;
constexpr int kMaxFreeDepth = 64;

// Bit k of a cell is layer k, and `cells` has a margin of zeros on every side. A row of `places` is a layer
// and how far down and right to look. `tests` lists the nodes breadth first: 0 for a leaf, else 1 + a place.
template <class Coder>
void code_layer(Coder& coder, Cells cells, int layer, Table places, std::span<const int32_t> tests) {
  struct Node {
    ptrdiff_t offset = 0;
    size_t first_child = 0;
    int layer = 0, depth = 0;
    BitCounts<255> counts;
  };
  require(places.columns == 3 && layer >= 0 && layer < 16, "a layer or its places are out of range");
  std::vector<Node> nodes(tests.size());
  size_t reached = 1;
  for (size_t i = 0; i < nodes.size(); ++i) {
    if (i >= reached) throw Damaged("the stream is damaged: a tree has loose nodes");
    if (!tests[i]) continue;
    if (tests[i] < 0 || tests[i] > places.rows || reached + 2 > nodes.size() ||
        nodes[i].depth == kMaxFreeDepth) {
      throw Damaged("the stream is damaged: a tree is impossible");
    }
    const int32_t* const place = &places(tests[i] - 1, 0);
    require(
        place[0] >= 0 && place[0] < 16 && std::max(std::abs(place[1]), std::abs(place[2])) <= kLayerMargin,
        "a place is out of range");
    nodes[i].offset = place[1] * cells.columns + place[2];
    nodes[i].layer = place[0];
    nodes[i].first_child = reached;
    nodes[reached].depth = nodes[reached + 1].depth = nodes[i].depth + 1;
    reached += 2;
  }
  if (reached != nodes.size()) throw Damaged("the stream is damaged: a tree has no root");

  for (ptrdiff_t y = kLayerMargin; y < cells.rows - kLayerMargin; ++y) {
    for (ptrdiff_t x = kLayerMargin; x < cells.columns - kLayerMargin; ++x) {
      int32_t* const cell = &cells(y, x);
      Node* node = nodes.data();
      while (node->first_child) node = &nodes[node->first_child + (cell[node->offset] >> node->layer & 1)];
      *cell |= node->counts.code(coder, *cell >> layer & 1) << layer;
    }
  }
}

}  // namespace medcodec::papers
