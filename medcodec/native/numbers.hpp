// A compact code for short lists of numbers: Exp-Golomb, with an order that follows the recent sizes.
#pragma once

#include <algorithm>
#include <bit>
#include <cstdint>
#include <span>
#include <vector>

#include "damaged.hpp"

namespace medcodec {

class NumberOrder {
 public:
  int order() const { return std::max(level_ - 8, 0) >> 4; }
  void update(uint64_t value) { level_ += (16 * int(std::bit_width(value)) - level_) >> 2; }

 private:
  int level_ = 32;  // sixteenths of a bit
};

inline std::vector<uint8_t> pack_numbers(std::span<const uint64_t> values) {
  std::vector<uint8_t> bytes;
  size_t position = 0;
  auto put = [&](uint64_t bits, int count) {
    for (int i = count - 1; i >= 0; i--, position++) {
      if (position % 8 == 0) bytes.push_back(0);
      bytes.back() |= (bits >> i & 1) << (7 - position % 8);
    }
  };
  NumberOrder state;
  for (uint64_t value : values) {
    const int order = state.order(), extra = std::bit_width(value >> order);
    put(0, extra);
    put(1, 1);
    put(value, order + std::max(extra - 1, 0));
    state.update(value);
  }
  return bytes;
}

// Returns how many bytes were read.
inline size_t unpack_numbers(std::span<const uint8_t> bytes, std::span<uint64_t> values) {
  size_t position = 0;
  auto bit = [&] {
    if (position / 8 >= bytes.size()) throw Damaged("the stream is damaged: a list of numbers is cut short");
    position++;
    return uint64_t(bytes[(position - 1) / 8] >> (7 - (position - 1) % 8) & 1);
  };
  NumberOrder state;
  for (uint64_t& value : values) {
    const int order = state.order();
    int extra = 0;
    while (!bit())
      if (order + ++extra > 64) throw Damaged("the stream is damaged: a number is too long");
    value = extra > 0;
    for (int i = order + std::max(extra - 1, 0); i > 0; i--) value = value << 1 | bit();
    state.update(value);
  }
  return (position + 7) / 8;
}

}  // namespace medcodec
