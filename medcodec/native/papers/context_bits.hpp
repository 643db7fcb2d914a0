// The 64 bits that a context mapping function chooses from (Ekstrand, ch. 4). They belong to the format.
#pragma once

#include <array>
#include <bit>
#include <cstdlib>
#include <vector>

#include "papers/grid.hpp"
#include "papers/predictors.hpp"

namespace medcodec::papers {

constexpr int kMagnitudeBits = 8;

// The top 56 bits: what the neighbours and their prediction errors say.
inline uint64_t neighbour_bits(const Window& at, const Window& error, int prediction, int top) {
  uint64_t bits = 0;
  const auto add = [&](bool bit) { bits = bits << 1 | bit; };
  const auto size = [&](int down, int right) { return std::abs(error(down, right)); };
  const int w = at(0, -1), n = at(-1, 0), nw = at(-1, -1), ne = at(-1, 1), ww = at(0, -2), nn = at(-2, 0);
  const auto [across, down] = change_across_and_down(at);
  const int near = 2 * (size(0, -1) + size(-1, 0)) + size(-1, -1) + size(-1, 1);
  const int far = size(0, -2) + size(-2, 0) + size(-1, -2) + size(-1, 2) + size(-2, -1) + size(-2, 1) +
                  size(-2, -2) + size(-2, 2);

  for (int limit : {0, 2, 5, 9, 14, 20, 27, 35, 45, 57, 72, 92, 120, 160, 215, 290, 400, 600}) {
    add(near + far + (across + down) / 2 > limit);
  }
  for (int limit : {0, 2, 5, 9, 14, 21, 31, 46, 70, 105, 160, 250}) add(near > limit);
  for (int limit : {0, 4, 9, 17, 30, 55, 100, 200}) add(across + down > limit);
  for (int value : {w, n, nw, ne, ww, nn, 2 * w - ww, 2 * n - nn}) add(value > prediction);
  for (int miss : {error(0, -1), error(-1, 0), error(-1, -1), error(-1, 1)}) add(miss > 0);
  for (bool same : {w == nw, n == nw, n == ne, w == ww, prediction == 0, prediction == top}) add(same);
  return bits << kMagnitudeBits;
}

// The low 8 bits: bit k says whether the part of the error's magnitude coded so far reaches 2^k.
inline uint64_t magnitude_bits(uint32_t magnitude) { return (uint64_t{1} << std::bit_width(magnitude)) - 1; }

// Calls `visit(y, x, prediction, bits)` in raster order. It must leave the pixel's value in `values`.
template <class Visit>
void walk_contexts(Cells values, int top, Visit visit) {
  require(top > 0 && top < 1 << kMagnitudeBits, "the top value is out of range");
  std::vector<int32_t> store(values.size());
  const Cells errors{store.data(), values.rows, values.columns};
  for (ptrdiff_t y = 0; y < values.rows; ++y) {
    for (ptrdiff_t x = 0; x < values.columns; ++x) {
      const int prediction = predict(Predictor::kGap, {values, y, x}, top);
      visit(y, x, prediction, neighbour_bits({values, y, x}, {errors, y, x}, prediction, top));
      errors(y, x) = values(y, x) - prediction;
    }
  }
}

}  // namespace medcodec::papers
