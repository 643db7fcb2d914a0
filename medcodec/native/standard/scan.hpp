// What the two JPEG coders share: a scan's samples, and bits that never look like a marker.
#pragma once

#include <bit>
#include <cstddef>
#include <cstdint>
#include <span>
#include <vector>

#include "damaged.hpp"

namespace medcodec::standard {

// Components are interleaved. Sample is const when encoding.
template <class Sample>
struct Scan {
  Sample* samples;
  size_t rows, columns, components;
};

// What follows a byte of 0xFF: a zero byte (T.81 F.1.2.3), or a zero bit (T.87 A.1).
enum class Stuffing { kByte, kBit };

template <Stuffing stuffing>
class BitWriter {
 public:
  // Takes up to 32 bits.
  void put(uint32_t value, int count) {
    bits_ = bits_ << count | value;
    for (held_ += count; held_ >= width_;) {
      held_ -= width_;
      const auto byte = static_cast<uint8_t>(bits_ >> held_ & ((1u << width_) - 1));
      bytes_.push_back(byte);
      if constexpr (stuffing == Stuffing::kBit) {
        width_ = byte == 0xFF ? 7 : 8;
      } else if (byte == 0xFF) {
        bytes_.push_back(0);
      }
    }
  }

  std::vector<uint8_t> finish() {
    const int padding = width_ - held_;
    if (held_ || width_ == 7) put(stuffing == Stuffing::kByte ? (1u << padding) - 1 : 0, padding);
    return std::move(bytes_);
  }

 private:
  std::vector<uint8_t> bytes_;
  uint64_t bits_ = 0;
  int held_ = 0, width_ = 8;
};

template <Stuffing stuffing>
class BitReader {
 public:
  explicit BitReader(std::span<const uint8_t> bytes) : bytes_(bytes) {}

  // The next 32 bits, with zeros beyond the end.
  uint32_t peek() {
    if (held_ < 32) fill();
    return static_cast<uint32_t>(bits_ >> 32);
  }

  // Drops up to 32 bits that were peeked at.
  void skip(int count) {
    if (count > held_) throw Damaged("a JPEG scan is cut short");
    bits_ <<= count;
    held_ -= count;
  }

  uint32_t take(int count) {
    const auto value = static_cast<uint32_t>(uint64_t{peek()} >> (32 - count));
    skip(count);
    return value;
  }

 private:
  void fill() {
    while (held_ <= 56 && next_ < bytes_.size()) {
      const uint8_t byte = bytes_[next_++];
      held_ += width_;
      bits_ |= uint64_t{byte & ((1u << width_) - 1)} << (64 - held_);
      if constexpr (stuffing == Stuffing::kBit) {
        width_ = byte == 0xFF ? 7 : 8;
      } else {
        next_ += byte == 0xFF;
      }
    }
  }

  std::span<const uint8_t> bytes_;
  size_t next_ = 0;
  uint64_t bits_ = 0;
  int held_ = 0, width_ = 8;
};

}  // namespace medcodec::standard
