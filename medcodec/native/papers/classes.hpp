// Codes wavelet coefficients as class, sign and residual (Boulgouris, sec. VII).
#pragma once

#include <array>
#include <bit>
#include <cstdlib>
#include <vector>

#include "papers/counts.hpp"
#include "papers/grid.hpp"

namespace medcodec::papers {

// The adaptive models of one level of a pyramid.
class ClassModels {
 public:
  ClassModels() : classes_(kClasses, SymbolCounts(kClasses, kStep, kLimit)) {
    for (int kind = 0; kind < kClasses; ++kind) {
      residuals_.emplace_back(std::min(width(kind), kModelledResiduals), 1, kLimit);
    }
  }

  // A quincunx subband has coefficients only where row plus column is odd.
  template <class Coder>
  void code_subband(Coder& coder, Cells values, Cells parents, bool quincunx) {
    values.require_shape_of(parents);
    const int step = quincunx ? 2 : 1;
    std::array<SignCounts, 9> signs;  // by the signs of west and north
    for (ptrdiff_t y = 0; y < values.rows; ++y) {
      for (ptrdiff_t x = quincunx && y % 2 == 0; x < values.columns; x += step) {
        const int64_t w = values.or_zero(y, x - step), n = values.or_zero(y - step, x);
        const int64_t nw = values.or_zero(y - 1, x - 1), ne = values.or_zero(y - 1, x + 1);
        const int64_t near = std::abs(w) + std::abs(n), diagonal = std::abs(nw) + std::abs(ne);
        const int64_t far = magnitude_at(values, y, x - 2) + magnitude_at(values, y - 2, x);
        const int64_t parent = magnitude_at(parents, y, x);
        // Eq. 39. On a square lattice two more neighbours take some of the parent's weight.
        const int64_t expected = quincunx ? (4 * parent + 3 * (near + diagonal)) * kOne / 16
                                          : (parent + 2 * near + diagonal + far) * kOne / 9;
        values(y, x) = code(coder, values(y, x), expected, signs[3 * side_of(w) + side_of(n)]);
      }
    }
  }

 private:
  static constexpr int kClasses = 34;  // Table II, continued by powers of two up to 2^30
  static constexpr uint32_t kModelledResiduals = 128, kStep = 32, kLimit = 1 << 16;
  static constexpr int64_t kOne = 256;  // expected magnitudes are fixed point
  static constexpr int kMemory = 9;     // the paper's N

  using SignCounts = BitCounts<256>;

  struct Bias {
    int64_t mean = 0;
    int count = 0;
  };

  static int64_t magnitude_at(Cells cells, ptrdiff_t y, ptrdiff_t x) {
    return std::abs(int64_t{cells.or_zero(y, x)});
  }
  static int side_of(int64_t value) { return (value >= 0) + (value > 0); }
  static uint32_t least(int kind) {
    constexpr std::array<uint32_t, 8> kSmall{0, 1, 2, 3, 4, 6, 8, 12};
    return kind < 8 ? kSmall[kind] : uint32_t{1} << (kind - 4);
  }
  static uint32_t width(int kind) { return least(kind + 1) - least(kind); }
  static int class_of(uint64_t magnitude) {
    constexpr std::array<int, 16> kSmall{0, 1, 2, 3, 4, 4, 5, 5, 6, 6, 6, 6, 7, 7, 7, 7};
    return magnitude < 16 ? kSmall[magnitude] : static_cast<int>(std::bit_width(magnitude)) + 3;
  }
  static int nearest_class(int64_t expected) {
    return std::min(class_of((std::max<int64_t>(expected, 0) + kOne / 2) / kOne), kClasses - 1);
  }

  template <class Coder>
  int32_t code(Coder& coder, int32_t value, int64_t expected, SignCounts& signs) {
    Bias* const bias = &biases_[nearest_class(expected) + 1];
    const int64_t corrected = expected - (bias[-1].mean + 2 * bias->mean + bias[1].mean) / 4;  // eq. 41
    uint32_t magnitude = static_cast<uint32_t>(std::abs(int64_t{value}));
    const int kind = classes_[nearest_class(corrected)].code(coder, class_of(magnitude));
    magnitude = least(kind) + code_residual(coder, magnitude - least(kind), kind);
    bias->mean += (expected - magnitude * kOne - bias->mean) / (bias->count + 1);  // eq. 40
    bias->count = std::min(bias->count + 1, kMemory);
    const bool negative = magnitude && signs.code(coder, value < 0);
    return static_cast<int32_t>(magnitude) * (negative ? -1 : 1);
  }

  template <class Coder>
  uint32_t code_residual(Coder& coder, uint32_t residual, int kind) {
    if (width(kind) == 1) return 0;
    const uint32_t plain = std::max(width(kind) / kModelledResiduals, uint32_t{1});
    const uint32_t high = residuals_[kind].code(coder, residual / plain);
    return high * plain + (plain > 1 ? coder.uniform(residual % plain, plain) : 0);
  }

  std::vector<SymbolCounts> classes_, residuals_;
  std::array<Bias, kClasses + 2> biases_;  // with a zero at each end
};

}  // namespace medcodec::papers
