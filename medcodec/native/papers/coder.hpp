// The arithmetic coder that the papers' methods share.
//
// Encoder and Decoder have the same calls, so each loop is written once: a call takes the value, which the
// decoder ignores, and returns the value that was coded.
#pragma once

#include <algorithm>
#include <cstdint>
#include <span>
#include <stdexcept>
#include <utility>
#include <vector>

#include "damaged.hpp"

namespace medcodec::papers {

constexpr int kChanceBits = 31;
constexpr uint64_t kCertain = uint64_t{1} << kChanceBits;
constexpr uint64_t kLeastRange = uint64_t{1} << 56;

// The part of the range that a one takes. Neither bit is ever impossible.
inline uint64_t share_of_one(uint64_t range, uint64_t chance) {
  return (range >> kChanceBits) * std::clamp<uint64_t>(chance, 1, kCertain - 1);
}

class Encoder {
 public:
  static constexpr bool kEncodes = true;

  bool bit(bool value, uint64_t chance_of_one) {
    const uint64_t share = share_of_one(range_, chance_of_one);
    narrow(value ? 0 : share, value ? share : range_ - share);
    return value;
  }

  uint32_t uniform(uint32_t value, uint32_t count) {
    if (value >= count) throw std::invalid_argument("a symbol lies outside its alphabet");
    put(value, 1, count);
    return value;
  }

  void put(uint32_t start, uint32_t size, uint32_t total) {
    const uint64_t unit = range_ / total;
    narrow(unit * start, unit * size);
  }

  // One more byte points into the range, whose other seven bytes the decoder takes as zero.
  std::vector<uint8_t> finish() {
    narrow(kLeastRange - 1, kLeastRange);
    bytes_.push_back(static_cast<uint8_t>(low_ >> 56));
    return std::exchange(*this, {}).bytes_;
  }

 private:
  void narrow(uint64_t start, uint64_t size) {
    low_ += start;
    if (low_ < start) {
      for (size_t i = bytes_.size(); i-- > 0 && ++bytes_[i] == 0;) {
      }
    }
    for (range_ = size; range_ < kLeastRange; range_ <<= 8, low_ <<= 8) {
      bytes_.push_back(static_cast<uint8_t>(low_ >> 56));
    }
  }

  uint64_t low_ = 0, range_ = UINT64_MAX;
  std::vector<uint8_t> bytes_;
};

class Decoder {
 public:
  static constexpr bool kEncodes = false;

  explicit Decoder(std::span<const uint8_t> data) : bytes_(data.begin(), data.end()) {
    bytes_.resize(data.size() + 7);
    for (int i = 0; i < 8; ++i) shift_in();
  }

  bool bit(bool, uint64_t chance_of_one) {
    const uint64_t share = share_of_one(range_, chance_of_one);
    const bool value = offset_ < share;
    narrow(value ? 0 : share, value ? share : range_ - share);
    return value;
  }

  uint32_t uniform(uint32_t, uint32_t count) {
    const uint32_t value = peek(count);
    take(value, 1);
    return value;
  }

  // Where in [0, total) the next symbol lies. `take` must follow.
  uint32_t peek(uint32_t total) {
    unit_ = range_ / total;
    const uint64_t place = offset_ / unit_;
    if (place >= total) throw Damaged("the stream is damaged: a code stands for no symbol");
    return static_cast<uint32_t>(place);
  }

  void take(uint32_t start, uint32_t size) { narrow(unit_ * start, unit_ * size); }

  void finish() const {
    if (position_ != bytes_.size()) throw Damaged("the stream is damaged: a code is longer than its symbols");
  }

 private:
  void narrow(uint64_t start, uint64_t size) {
    offset_ -= start;
    for (range_ = size; range_ < kLeastRange; range_ <<= 8) shift_in();
  }

  void shift_in() {
    if (position_ == bytes_.size()) throw Damaged("the stream is cut short or damaged");
    offset_ = offset_ << 8 | bytes_[position_++];
  }

  uint64_t offset_ = 0, range_ = UINT64_MAX, unit_ = 1;
  std::vector<uint8_t> bytes_;
  size_t position_ = 0;
};

}  // namespace medcodec::papers
