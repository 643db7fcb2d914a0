// Prediction and probability assignment by local optimisation (Ekstrand, sec. 3.4).
//
// With S the least sum of squares of n samples, eq. 3.26 and 3.28 make the best block probability
// proportional to S^(-n/2). One more sample x adds (x - m)^2 / (1 + h) to S, where m is its least-squares
// prediction and h its leverage. So eq. 3.19 is Student's distribution about m, with spread S (1 + h).
#pragma once

#include <array>
#include <bit>
#include <cfenv>
#include <cmath>
#include <vector>

#include "papers/coder.hpp"
#include "papers/grid.hpp"

namespace medcodec::papers {

constexpr int kMaxOrder = 20;

// Unlike std::clamp, this turns a NaN into `low`.
inline double bounded(double value, double low, double high) {
  return value > low ? (value < high ? value : high) : low;
}

struct Student {
  double centre, spread;
  int freedom;  // even, for which the integral needs only a square root

  double below(double value) const {
    const double distance = value - centre, sine = distance / std::sqrt(spread + distance * distance);
    double sum = 1;
    for (int k = freedom - 2; k > 0; k -= 2) sum = 1 + sum * (1 - sine * sine) * ((k - 1.0) / k);
    return 0.5 + 0.5 * sine * sum;
  }

  // Halves [0, top] until one value is left. Every value keeps a small floor of probability.
  template <class Coder>
  int32_t code(Coder& coder, int32_t value, int32_t top) const {
    const auto before = [&](int32_t edge) { return below(edge - 0.5) + edge * 0x1p-30; };
    int32_t low = 0, end = top + 1;
    double at_low = before(low), at_end = before(end);
    while (end - low > 1) {
      const int32_t middle = (low + end) / 2;
      const double at_middle = before(middle),
                   upper = bounded((at_end - at_middle) / (at_end - at_low), 0, 1);
      if (coder.bit(value >= middle, static_cast<uint64_t>(upper * kCertain))) {
        low = middle, at_low = at_middle;
      } else {
        end = middle, at_end = at_middle;
      }
    }
    return low;
  }
};

// What one context has seen, as exact sums of products. Entry `order` of a sample is the pixel itself.
class LinearSource {
 public:
  using Sample = std::array<int64_t, kMaxOrder + 1>;

  Student assign(const Sample& sample, int order, double guess) const {
    // Cholesky's factor of the sums, with the new neighbours solved alongside as one more row.
    std::array<std::array<double, kMaxOrder + 2>, kMaxOrder + 1> columns;
    const double ridge = kUnit + 8 * guess * kUnit;
    double squares = static_cast<double>(sums_[order][order]), centre = 0, leverage = 0;
    for (int j = 0; j < order; ++j) {
      auto& column = columns[j];
      for (int i = j; i <= order; ++i) column[i] = static_cast<double>(sums_[j][i]);
      column[j] += ridge;
      column[order + 1] = static_cast<double>(sample[j]);
      for (int k = 0; k < j; ++k) {
        const double factor = columns[k][j];
        for (int i = j; i <= order + 1; ++i) column[i] -= factor * columns[k][i];
      }
      const double inverse = 1 / std::sqrt(bounded(column[j], 1, 0x1p62));
      for (int i = j + 1; i <= order + 1; ++i) column[i] *= inverse;
      squares -= column[order] * column[order];
      centre += column[order] * column[order + 1];
      leverage += column[order + 1] * column[order + 1];
    }
    const int freedom = std::min(count_ / 2 * 2 + 2, kMaxFreedom);
    const double variance = (squares / kUnit + guess) / (count_ + 1) * (1 + leverage * kUnit);
    // Limiting the variance is the third step of algorithm 3.1.
    return {centre, bounded(variance, 0x1p-10, 0x1p32) * std::max(freedom - 2, 2), freedom};
  }

  void add(const Sample& sample, int order) {
    const bool forget = ++count_ == kMemory;
    for (int j = 0; j <= order; ++j) {
      for (int i = j; i <= order; ++i) sums_[j][i] += sample[j] * sample[i] * kUnit;
      for (int i = j; forget && i <= order; ++i) sums_[j][i] /= 2;
    }
    if (forget) count_ /= 2;
  }

 private:
  static constexpr int kMemory = 1024, kMaxFreedom = 8;
  static constexpr int64_t kUnit = 256;  // so that halving loses next to nothing

  std::array<Sample, kMaxOrder + 1> sums_{};
  int count_ = 0;
};

// Rounds to nearest while it lives, whatever mode the process was in.
class NearestRounding {
 public:
  NearestRounding() { std::fesetround(FE_TONEAREST); }
  NearestRounding(const NearestRounding&) = delete;
  ~NearestRounding() { std::fesetround(before_); }

 private:
  int before_ = std::fegetround();
};

// Each row of `places` is how far down and right a neighbour lies. A pixel's context is the size of the
// errors around it, in half octaves.
template <class Coder>
void code_least_squares(Coder& coder, Cells values, int32_t top, Table places) {
  require(places.columns == 2 && places.rows <= kMaxOrder && top > 0 && top < 1 << 16,
          "the order or the top value is out of range");
  for (ptrdiff_t i = 0; i < places.rows; ++i) require(places(i, 0) <= 0, "a neighbour lies below its pixel");
  const NearestRounding rounding;
  const int order = static_cast<int>(places.rows);
  std::vector<LinearSource> sources(48);
  std::vector<int32_t> store(values.size());
  const Cells misses{store.data(), values.rows, values.columns};  // in quarters
  for (ptrdiff_t y = 0; y < values.rows; ++y) {
    for (ptrdiff_t x = 0; x < values.columns; ++x) {
      const Window at{values, y, x}, miss{misses, y, x};
      const uint32_t activity = 3 * (miss(0, -1) + miss(-1, 0)) + 2 * (miss(-1, -1) + miss(-1, 1)) +
                                miss(0, -2) + miss(-2, 0) + miss(-1, -2) + miss(-1, 2) + miss(-2, -1) +
                                miss(-2, 1);
      const int octave = std::bit_width(activity);
      LinearSource& source = sources[octave < 2 ? octave : 2 * octave - 2 + (activity >> (octave - 2) & 1)];
      const int32_t base = (at(0, -1) + at(-1, 0)) / 2;
      LinearSource::Sample sample;
      for (int i = 0; i < order; ++i) sample[i] = at(places(i, 0), places(i, 1)) - base;

      const double typical = activity / 64.0;
      Student next = source.assign(sample, order, 1 + typical * typical);
      next.centre = bounded(next.centre + base, 0, top);
      values(y, x) = next.code(coder, values(y, x), top);
      misses(y, x) = static_cast<int32_t>(4 * std::abs(values(y, x) - next.centre));
      sample[order] = values(y, x) - base;
      source.add(sample, order);
    }
  }
}

}  // namespace medcodec::papers
