// The fixed predictors of Podlasov (sec. 3) and Cooper (sec. 4.1), in integers.
#pragma once

#include <algorithm>
#include <array>
#include <cstdlib>

#include "damaged.hpp"
#include "papers/grid.hpp"

namespace medcodec::papers {

enum class Predictor { kLinear, kMedian, kGap, kGbsw };

inline int median_edge(int w, int n, int nw) {
  return std::clamp(w + n - nw, std::min(w, n), std::max(w, n));
}

// Four times the linear prediction, which is also where GAP starts (Cooper, eq. 21).
inline int plane_fit(const Window& at) { return 2 * (at(0, -1) + at(-1, 0)) + at(-1, 1) - at(-1, -1); }

// Cooper, eq. 19 and 20.
inline std::array<int, 2> change_across_and_down(const Window& at) {
  const int w = at(0, -1), n = at(-1, 0), nw = at(-1, -1), ne = at(-1, 1);
  return {std::abs(w - at(0, -2)) + std::abs(n - nw) + std::abs(n - ne),
          std::abs(w - nw) + std::abs(n - at(-2, 0)) + std::abs(ne - at(-2, 1))};
}

// Cooper, eq. 22, whose last three conditions are printed with the wrong sign.
inline int gradient_adjusted(const Window& at) {
  const auto [across, down] = change_across_and_down(at);
  const int edge = std::abs(down - across), along = down > across ? at(0, -1) : at(-1, 0);
  const int quarters = edge > 80 ? 4 : edge > 32 ? 2 : edge > 8 ? 1 : 0;
  return ((4 - quarters) * plane_fit(at) + 4 * quarters * along + 8) >> 4;
}

// Cooper, eq. 31 to 39: the neighbours in the two calmest directions, each weighted by the other's change.
inline int gradient_weighted(const Window& at) {
  const int w = at(0, -1), ww = at(0, -2), n = at(-1, 0), nw = at(-1, -1), ne = at(-1, 1), nww = at(-1, -2);
  const int nn = at(-2, 0), nnw = at(-2, -1), nne = at(-2, 1), nnww = at(-2, -2);
  const auto d = [](int a, int b) { return std::abs(a - b); };
  const std::array<int, 4> neighbours{w, n, nw, ne};
  std::array<int, 4> change{
      (2 * (d(w, ww) + d(n, nw) + d(nw, nww) + d(n, ne)) + d(nn, nnw) + d(nn, nne) + 5) / 10,
      (2 * (d(n, nn) + d(w, nw) + d(nw, nnw) + d(ne, nne)) + d(ww, nww) + d(nww, nnww) + 5) / 10,
      (2 * (d(w, nww) + d(n, nnw)) + d(nw, nnww) + d(ne, nn) + 3) / 6,
      (2 * (d(ww, nw) + d(n, nne)) + d(w, n) + d(nw, nn) + 3) / 6};
  const auto calmest = [&] {
    int& least = *std::min_element(change.begin(), change.end());
    const std::array<int, 2> found{least, neighbours[&least - change.data()]};
    least = INT32_MAX;
    return found;
  };
  const auto [least, first] = calmest();
  const auto [next, second] = calmest();
  const int sum = least + next;
  return sum ? (next * first + least * second + sum / 2) / sum : first;
}

// For values of at most 8 bits.
inline int predict(Predictor predictor, const Window& at, int top) {
  const int guess = predictor == Predictor::kLinear   ? (plane_fit(at) + 2) >> 2
                    : predictor == Predictor::kMedian ? median_edge(at(0, -1), at(-1, 0), at(-1, -1))
                    : predictor == Predictor::kGap    ? gradient_adjusted(at)
                                                      : gradient_weighted(at);
  return std::clamp(guess, 0, top);
}

inline void predict_all(Predictor predictor, Cells values, int top, Cells predictions) {
  values.require_shape_of(predictions);
  for (ptrdiff_t y = 0; y < values.rows; ++y) {
    for (ptrdiff_t x = 0; x < values.columns; ++x)
      predictions(y, x) = predict(predictor, {values, y, x}, top);
  }
}

// Turns symbols into values in place. `meanings` has the value for each prediction and symbol.
inline void undo_prediction(Predictor predictor, Cells cells, Table meanings) {
  require(meanings.rows > 0 && meanings.rows <= 256, "a table of meanings has the wrong shape");
  const int top = static_cast<int>(meanings.rows) - 1;
  for (ptrdiff_t y = 0; y < cells.rows; ++y) {
    for (ptrdiff_t x = 0; x < cells.columns; ++x) {
      int32_t& cell = cells(y, x);
      const bool known = cell >= 0 && cell < meanings.columns;
      cell = known ? meanings(predict(predictor, {cells, y, x}, top), cell) : -1;
      if (cell < 0 || cell > top) throw Damaged("the stream is damaged: a value is out of range");
    }
  }
}

}  // namespace medcodec::papers
