// Fields of any number of bits, packed from each byte's high bit down.
#pragma once

#include <cstdint>
#include <span>
#include <vector>

#include "damaged.hpp"

namespace medcodec {

class BitPacker {
 public:
  void put(uint64_t bits, int count) {
    for (int i = count - 1; i >= 0; i--, position_++) {
      if (position_ % 8 == 0) bytes.push_back(0);
      bytes.back() |= (bits >> i & 1) << (7 - position_ % 8);
    }
  }

  std::vector<uint8_t> bytes;

 private:
  size_t position_ = 0;
};

class BitUnpacker {
 public:
  explicit BitUnpacker(std::span<const uint8_t> bytes) : bytes_(bytes) {}

  // Shifts `count` more bits into `value`.
  uint64_t take(int count, uint64_t value = 0) {
    if (position_ + count > 8 * bytes_.size()) throw Damaged("the stream is damaged: a field is cut short");
    for (; count > 0; count--, position_++)
      value = value << 1 | (bytes_[position_ / 8] >> (7 - position_ % 8) & 1);
    return value;
  }

  // What follows the last byte that was touched.
  std::span<const uint8_t> rest() const { return bytes_.subspan((position_ + 7) / 8); }

 private:
  std::span<const uint8_t> bytes_;
  size_t position_ = 0;
};

}  // namespace medcodec
