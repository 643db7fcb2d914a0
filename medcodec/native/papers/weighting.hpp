// Context tree weighting (Ekstrand, sec. 2.2.3) under a context mapping function (sec. 4.2), in integers.
#pragma once

#include <array>
#include <bit>
#include <span>
#include <vector>

#include "papers/context_bits.hpp"
#include "papers/counts.hpp"

namespace medcodec::papers {

constexpr int kWeightingDepth = 8;
constexpr size_t kRules = (1 << kWeightingDepth) - 1;  // in one tree, breadth first
constexpr size_t kRuleBytes = 4;                       // three input bits' numbers, then a truth table
// Bit k of the magnitude uses tree 2k, or 2k + 1 below its leading one. The last tree is the sign's.
constexpr size_t kWeightedTrees = 2 * kMagnitudeBits;

class WeightedTree {
 public:
  explicit WeightedTree(const uint8_t* rules) : rules_(rules), nodes_(2 * kRules + 1) {}

  template <class Coder>
  bool code(Coder& coder, bool bit, uint64_t context) {
    std::array<Node*, kWeightingDepth + 1> path;
    size_t index = 0;
    for (int depth = 0; depth < kWeightingDepth; ++depth) {
      path[depth] = &nodes_[index];
      const uint8_t* const rule = rules_ + index * kRuleBytes;
      const auto input = [&](int i) { return (context >> (rule[i] & 63) & 1) << i; };
      index = 2 * index + 1 + (rule[3] >> (input(0) | input(1) | input(2)) & 1);
    }
    path.back() = &nodes_[index];

    // Pw = (Pe + Pw0 Pw1) / 2, as chances of the next bit: a node's weight is the share of Pe in its Pw.
    std::array<uint64_t, kWeightingDepth + 1> own, weighted;
    weighted.back() = path.back()->counts.chance_of_one();
    for (int depth = kWeightingDepth; depth-- > 0;) {
      const uint64_t weight = path[depth]->weight;
      own[depth] = path[depth]->counts.chance_of_one();
      weighted[depth] = (weight * own[depth] + (kCertain - weight) * weighted[depth + 1]) >> kChanceBits;
    }
    bit = coder.bit(bit, weighted[0]);

    const auto of_bit = [&](uint64_t chance) {
      return std::max<uint64_t>(bit ? chance : kCertain - chance, 1);
    };
    for (int depth = 0; depth < kWeightingDepth; ++depth) {
      uint64_t& weight = path[depth]->weight;
      weight = weight * of_bit(own[depth]) / of_bit(weighted[depth]);
      weight = std::clamp(weight, kLeastWeight, kCertain - kLeastWeight);
    }
    for (Node* node : path) node->counts.update(bit);
    return bit;
  }

 private:
  static constexpr uint64_t kLeastWeight = kCertain >> 12;

  struct Node {
    BitCounts<1024> counts;
    uint64_t weight = kCertain / 2;
  };

  const uint8_t* rules_;
  std::vector<Node> nodes_;
};

// Codes each prediction error as the bits of its magnitude, highest first, and then its sign.
template <class Coder>
void code_weighted(Coder& coder, Cells values, int top, std::span<const uint8_t> rules) {
  require(rules.size() == kWeightedTrees * kRules * kRuleBytes, "the mapping function has the wrong size");
  std::vector<WeightedTree> trees;
  for (size_t tree = 0; tree < kWeightedTrees; ++tree) trees.emplace_back(&rules[tree * kRules * kRuleBytes]);
  walk_contexts(values, top, [&](ptrdiff_t y, ptrdiff_t x, int prediction, uint64_t context) {
    int32_t& value = values(y, x);
    const int error = value - prediction;
    int magnitude = 0;
    for (int k = std::bit_width(static_cast<uint32_t>(top)); k-- > 0;) {
      WeightedTree& tree = trees[2 * k + (magnitude > 0)];
      magnitude |= tree.code(coder, std::abs(error) >> k & 1, context | magnitude_bits(magnitude)) << k;
    }
    const bool negative =
        magnitude && trees.back().code(coder, error < 0, context | magnitude_bits(magnitude));
    value = prediction + (negative ? -magnitude : magnitude);
    if (value < 0 || value > top) throw Damaged("the stream is damaged: a value is out of range");
  });
}

}  // namespace medcodec::papers
