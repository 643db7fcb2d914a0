// A compact code for short lists of numbers: Exp-Golomb, with an order that follows the recent sizes.
#pragma once

#include <algorithm>
#include <bit>
#include <cstdint>
#include <span>
#include <vector>

#include "bits.hpp"

namespace medcodec {

class NumberCode {
 public:
  void put(BitPacker& out, uint64_t value) {
    const int extra = std::bit_width(value >> order());
    out.put(0, extra);
    out.put(1, 1);
    out.put(value, order() + std::max(extra - 1, 0));
    update(value);
  }

  uint64_t take(BitUnpacker& in) {
    int extra = 0;
    while (!in.take(1))
      if (order() + ++extra > 64) throw Damaged("the stream is damaged: a number is too long");
    const uint64_t value = in.take(order() + std::max(extra - 1, 0), extra > 0);
    update(value);
    return value;
  }

 private:
  int order() const { return std::max(level_ - 8, 0) >> 4; }
  void update(uint64_t value) { level_ += (16 * int(std::bit_width(value)) - level_) >> 2; }

  int level_ = 32;  // sixteenths of a bit
};

inline std::vector<uint8_t> pack_numbers(std::span<const uint64_t> values) {
  BitPacker out;
  NumberCode code;
  for (uint64_t value : values) code.put(out, value);
  return out.bytes;
}

// Returns how many bytes were read.
inline size_t unpack_numbers(std::span<const uint8_t> bytes, std::span<uint64_t> values) {
  BitUnpacker in(bytes);
  NumberCode code;
  for (uint64_t& value : values) value = code.take(in);
  return bytes.size() - in.rest().size();
}

}  // namespace medcodec
