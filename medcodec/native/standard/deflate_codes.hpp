// The Huffman codes of a deflate block (RFC 1951 3.2). Many codes are equally short; to repeat a zlib
// stream, ties must fall as they do there, so the order of every step here is part of our format.
#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <vector>

namespace medcodec::standard {

class PrefixCode {
 public:
  explicit PrefixCode(std::vector<int> code_lengths)
      : lengths(std::move(code_lengths)), codes(lengths.size()) {
    uint32_t next = 0;
    for (int length = 1; length <= 15; ++length, next <<= 1) {
      for (size_t symbol = 0; symbol < lengths.size(); ++symbol) {
        if (lengths[symbol] != length) continue;
        for (int bit = 0; bit < length; ++bit) codes[symbol] |= (next >> bit & 1) << (length - 1 - bit);
        ++next;
      }
    }
  }

  // The code for these counts, ending at its last symbol in use.
  static PrefixCode fit(std::vector<uint32_t> counts, int longest) {
    std::vector<Node> nodes;
    std::vector<int> heap;
    int last = -1;
    for (uint32_t count : counts) {
      if (count) heap.push_back(last = static_cast<int>(nodes.size()));
      nodes.push_back({count});
    }
    while (heap.size() < 2) {  // a code needs two symbols
      heap.push_back(last < 2 ? ++last : 0);
      nodes[heap.back()].weight = 1;
    }
    const std::vector<int> order = join(nodes, heap);
    std::vector<int> lengths = limited_lengths(nodes, order, static_cast<int>(counts.size()), longest);
    lengths.resize(last + 1);
    return PrefixCode(std::move(lengths));
  }

  uint64_t cost(const std::vector<uint32_t>& counts) const {
    uint64_t bits = 0;
    for (size_t i = 0; i < std::min(counts.size(), lengths.size()); ++i)
      bits += uint64_t{counts[i]} * lengths[i];
    return bits;
  }

  std::vector<int> lengths;
  std::vector<uint32_t> codes;  // with their bits reversed, ready to write

 private:
  struct Node {
    uint32_t weight;
    int height = 0, parent = -1;
  };

  // Huffman's algorithm on a binary heap. Returns the nodes as they left it, lightest first.
  static std::vector<int> join(std::vector<Node>& nodes, std::vector<int>& heap) {
    const auto before = [&](int a, int b) {
      return std::pair(nodes[a].weight, nodes[a].height) <= std::pair(nodes[b].weight, nodes[b].height);
    };
    const auto sink = [&](size_t at) {
      for (size_t child; (child = 2 * at + 1) < heap.size(); at = child) {
        child += child + 1 < heap.size() && before(heap[child + 1], heap[child]);
        if (before(heap[at], heap[child])) break;
        std::swap(heap[at], heap[child]);
      }
    };
    for (size_t at = heap.size() / 2; at-- > 0;) sink(at);
    std::vector<int> order;
    while (heap.size() > 1) {
      const int first = heap[0];
      heap[0] = heap.back();
      heap.pop_back();
      sink(0);
      const int second = heap[0];
      order.insert(order.end(), {first, second});
      heap[0] = nodes[first].parent = nodes[second].parent = static_cast<int>(nodes.size());
      nodes.push_back({nodes[first].weight + nodes[second].weight,
                       std::max(nodes[first].height, nodes[second].height) + 1});
      sink(0);
    }
    return order;
  }

  static std::vector<int> limited_lengths(const std::vector<Node>& nodes, const std::vector<int>& order,
                                          int symbols, int longest) {
    std::vector<int> lengths(nodes.size());
    std::array<int, 16> of_length{};
    int too_long = 0;
    for (auto node = order.rbegin(); node != order.rend(); ++node) {
      const int length = lengths[nodes[*node].parent] + 1;
      too_long += length > longest;
      lengths[*node] = std::min(length, longest);
      of_length[lengths[*node]] += *node < symbols;
    }
    if (!too_long) return lengths;
    for (; too_long > 0; too_long -= 2) {  // push a shorter code down, and seat a long one beside it
      int length = longest - 1;
      while (!of_length[length]) --length;
      --of_length[length], of_length[length + 1] += 2, --of_length[longest];
    }
    int length = longest;
    for (int node : order) {
      if (node >= symbols) continue;
      while (!of_length[length]) --length;
      --of_length[lengths[node] = length];
    }
    return lengths;
  }
};

}  // namespace medcodec::standard
