// The parameters and adaptive contexts of lossless JPEG-LS (T.87 annex A, with NEAR = 0).
#pragma once

#include <algorithm>
#include <array>
#include <cstdlib>

#include "standard/scan.hpp"

namespace medcodec::standard {

// MAXVAL, T1, T2, T3 and RESET, as in an LSE segment. Zero stands for the default.
using Presets = std::array<int, 5>;

struct LsParameters {
  int top, range, bits, limit, reset;
  std::array<int, 3> thresholds;

  LsParameters(int precision, const Presets& presets) {
    const bool in_range = std::ranges::all_of(presets, [](int value) { return value >= 0 && value < 65536; });
    if (!in_range || precision < 2 || precision > 16 || presets[0] >> precision) {
      throw Damaged("a JPEG-LS header is damaged");
    }
    top = presets[0] ? presets[0] : (1 << precision) - 1;
    range = top + 1;
    bits = std::bit_width(static_cast<unsigned>(top));
    limit = 2 * (std::max(bits, 2) + std::max(bits, 8));
    reset = presets[4] ? presets[4] : 64;
    constexpr int kBasic[] = {3, 7, 21};
    for (int i = 0, floor = 1; i < 3; floor = thresholds[i++]) {  // C.2.4.1.1.1
      const int usual = top >= 128 ? (std::min(top, 4095) + 128) / 256 * (kBasic[i] - i - 2) + i + 2
                                   : std::max(i + 2, kBasic[i] / (256 / range));
      thresholds[i] = presets[i + 1] ? presets[i + 1] : usual > top || usual < floor ? floor : usual;
    }
  }

  // A.3.3.
  int quantise(int gradient) const {
    const int size = std::abs(gradient);
    const int level =
        (size > 0) + (size >= thresholds[0]) + (size >= thresholds[1]) + (size >= thresholds[2]);
    return gradient < 0 ? -level : level;
  }

  // A.4.5.
  int reduce(int error) const {
    if (error < 0) error += range;
    return error >= (range + 1) / 2 ? error - range : error;
  }

  int wrap(int sample) const { return sample < 0 ? sample + range : sample > top ? sample - range : sample; }
  int first_magnitude() const { return std::max(2, (range + 32) / 64); }
};

inline int golomb_order(int64_t count, int64_t magnitude) {
  int order = 0;
  while (count << order < magnitude) ++order;
  return order;
}

// A.5 and A.6.
struct RegularContext {
  int64_t magnitude;
  int bias = 0, correction = 0, count = 1;

  int order() const { return golomb_order(count, magnitude); }
  bool inverts(int order) const { return order == 0 && 2 * bias <= -count; }

  void update(int error, int reset) {
    bias += error;
    magnitude += std::abs(error);
    if (count >= reset) magnitude >>= 1, bias >>= 1, count >>= 1;
    ++count;
    if (bias <= -count) {
      bias = std::max(bias + count, 1 - count);
      correction -= correction > -128;
    } else if (bias > 0) {
      bias = std::min(bias - count, 0);
      correction += correction < 127;
    }
  }
};

// A.7.2: the sample that ends a run. `type` is 1 when its two neighbours are equal.
struct RunContext {
  int64_t magnitude;
  int type, count = 1, negatives = 0;

  int order() const { return golomb_order(count, magnitude + (count >> 1) * type); }
  bool favours_negative(int order) const { return order != 0 || 2 * negatives >= count; }

  void update(int error, int mapped, int reset) {
    negatives += error < 0;
    magnitude += (mapped + 1 - type) >> 1;
    if (count >= reset) magnitude >>= 1, count >>= 1, negatives >>= 1;
    ++count;
  }
};

// J in A.7.1.
inline constexpr std::array<int, 32> kRunOrders = {0, 0, 0, 0, 1, 1, 1, 1, 2, 2, 2,  2,  3,  3,  3,  3,
                                                   4, 4, 5, 5, 6, 6, 7, 7, 8, 9, 10, 11, 12, 13, 14, 15};

}  // namespace medcodec::standard
