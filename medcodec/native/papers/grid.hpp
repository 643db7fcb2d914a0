// A view of a two-dimensional array, and the already coded neighbours of one of its cells.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <stdexcept>

namespace medcodec::papers {

inline void require(bool condition, const char* otherwise) {
  if (!condition) throw std::invalid_argument(otherwise);
}

template <class T>
struct Grid {
  T* data;
  ptrdiff_t rows, columns;

  ptrdiff_t size() const { return rows * columns; }
  T& operator()(ptrdiff_t y, ptrdiff_t x) const { return data[y * columns + x]; }
  T or_zero(ptrdiff_t y, ptrdiff_t x) const {
    return y >= 0 && y < rows && x >= 0 && x < columns ? (*this)(y, x) : 0;
  }

  template <class Other>
  void require_shape_of(Grid<Other> other) const {
    require(rows == other.rows && columns == other.columns, "the arrays differ in shape");
  }
};

using Cells = Grid<int32_t>;
using Table = Grid<const int32_t>;

// A neighbour outside the grid is replaced by the nearest cell inside. If that is not coded yet, it is
// replaced by west, or else north, or else zero.
struct Window {
  Cells grid;
  ptrdiff_t y, x;

  int32_t operator()(int down, int right) const {
    const ptrdiff_t row = std::max<ptrdiff_t>(y + down, 0);
    const ptrdiff_t column = std::clamp<ptrdiff_t>(x + right, 0, grid.columns - 1);
    if (row < y || column < x) return grid(row, column);
    return x > 0 ? grid(y, x - 1) : grid.or_zero(y - 1, x);
  }
};

}  // namespace medcodec::papers
