// Codes with a pruned, incomplete n-ary context tree (Nechaeva, ch. 5 to 7).
#pragma once

#include <array>
#include <vector>

#include "papers/counts.hpp"
#include "papers/grid.hpp"
#include "papers/predictors.hpp"

namespace medcodec::papers {

class ContextTree {
 public:
  // `children` has a node's child on each branch, or 0. The symbols are `alphabet` numbers from `low` up.
  ContextTree(Table children, int32_t low, uint32_t alphabet)
      : children_(children.data, children.data + children.size()),
        branches_(children.columns),
        low_(low),
        // A step of a, on frequencies that start at 1, is eq. 5.3 with e = 1/a.
        counts_(children.rows, SymbolCounts(alphabet, alphabet)) {
    require(children.size() > 0, "a tree has no root");
    for (int32_t child : children_)
      require(child >= 0 && child < children.rows, "a child is not in the tree");
  }

  // Each row of `places` is how far down and right a context lies. (0, 0) stands for the cell's parent.
  // If `relative`, the symbol is the value less the first context, modulo the number of branches.
  template <class Coder>
  void code_values(Coder& coder, Cells values, Table places, Cells parents, bool relative) {
    values.require_shape_of(parents);
    require(places.rows > 0 && places.columns == 2, "the places have the wrong shape");
    for (ptrdiff_t y = 0; y < values.rows; ++y) {
      for (ptrdiff_t x = 0; x < values.columns; ++x) {
        const auto context = [&](ptrdiff_t depth) {
          const int32_t down = places(depth, 0), right = places(depth, 1);
          return (down || right ? values.or_zero(y + down, x + right) : parents(y, x)) - low_;
        };
        int32_t& value = values(y, x);
        if (relative) {
          const int32_t first = context(0), count = static_cast<int32_t>(branches_);
          value = (first + code(coder, (value - first + count) % count, places.rows, context)) % count;
        } else {
          value = code(coder, value, places.rows, context);
        }
      }
    }
  }

  // Codes the median predictor's errors, in the context of three quantised gradients (eq. 7.3 and 7.5).
  template <class Coder>
  void code_errors(Coder& coder, Cells values, int32_t top) {
    require(top > 0, "the top value must be positive");
    for (ptrdiff_t y = 0; y < values.rows; ++y) {
      for (ptrdiff_t x = 0; x < values.columns; ++x) {
        const int w = values.or_zero(y, x - 1), n = values.or_zero(y - 1, x);
        const int nw = values.or_zero(y - 1, x - 1), prediction = median_edge(w, n, nw);
        const std::array<int, 3> gradients{nw - w, n - nw, values.or_zero(y - 1, x + 1) - n};
        int32_t& value = values(y, x);
        value = prediction + code(coder, value - prediction, 3, [&](ptrdiff_t depth) {
                  return ((gradients[depth] + top) * (branches_ - 1) + top) / (2 * top);
                });
        if (value < 0 || value > top) throw Damaged("the stream is damaged: a value is out of range");
      }
    }
  }

 private:
  template <class Coder, class Context>
  int32_t code(Coder& coder, int32_t symbol, ptrdiff_t deepest, Context context) {
    ptrdiff_t node = 0;
    for (ptrdiff_t depth = 0; depth < deepest; ++depth) {
      const ptrdiff_t branch = context(depth);
      if (branch < 0 || branch >= branches_ || !children_[node * branches_ + branch]) break;
      node = children_[node * branches_ + branch];
    }
    return low_ + static_cast<int32_t>(counts_[node].code(coder, symbol - low_));
  }

  std::vector<int32_t> children_;
  ptrdiff_t branches_;
  int32_t low_;
  std::vector<SymbolCounts> counts_;
};

}  // namespace medcodec::papers
