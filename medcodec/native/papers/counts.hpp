// Adaptive probability models, and the two coders of short sequences that use them directly.
#pragma once

#include <array>
#include <cstdint>
#include <span>
#include <stdexcept>
#include <vector>

#include "papers/coder.hpp"

namespace medcodec::papers {

// The Dirichlet estimator (Ekstrand, eq. 2.87). Halving the counts at `kLimit` lets it follow change.
template <uint32_t kLimit>
class BitCounts {
 public:
  uint64_t chance_of_one() const {
    return (uint64_t{2 * counts_[1] + 1} << (kChanceBits - 1)) / (counts_[0] + counts_[1] + 1);
  }

  void update(bool bit) {
    if (++counts_[bit] >= kLimit && counts_[!bit] > 0) counts_ = {counts_[0] / 2, counts_[1] / 2};
  }

  template <class Coder>
  bool code(Coder& coder, bool bit) {
    bit = coder.bit(bit, chance_of_one());
    update(bit);
    return bit;
  }

 private:
  std::array<uint32_t, 2> counts_{};
};

// Every frequency starts at 1 and grows by `step`; all are halved when their total passes `limit`.
class SymbolCounts {
 public:
  static constexpr uint32_t kMaxAlphabet = 4096;
  static constexpr uint32_t kNoLimit = uint32_t{1} << 31;

  SymbolCounts(uint32_t alphabet, uint32_t step, uint32_t limit = kNoLimit) : step_(step), limit_(limit) {
    if (alphabet < 1 || alphabet > kMaxAlphabet) throw std::invalid_argument("an alphabet is out of range");
    frequencies_.assign(alphabet, 1);
    add_up();
  }

  template <class Coder>
  uint32_t code(Coder& coder, uint32_t symbol) {
    uint32_t start = 0;
    if constexpr (Coder::kEncodes) {
      if (symbol >= frequencies_.size()) throw std::invalid_argument("a symbol lies outside its alphabet");
      for (uint32_t block = 0; block < symbol / kBlock; ++block) start += blocks_[block];
      for (uint32_t other = symbol / kBlock * kBlock; other < symbol; ++other) start += frequencies_[other];
      coder.put(start, frequencies_[symbol], total_);
    } else {
      const uint32_t place = coder.peek(total_);
      uint32_t block = 0;
      while (start + blocks_[block] <= place) start += blocks_[block++];
      for (symbol = block * kBlock; start + frequencies_[symbol] <= place;) start += frequencies_[symbol++];
      coder.take(start, frequencies_[symbol]);
    }
    frequencies_[symbol] += step_;
    blocks_[symbol / kBlock] += step_;
    if ((total_ += step_) > limit_) {
      for (uint32_t& frequency : frequencies_) frequency -= frequency / 2;
      add_up();
    }
    return symbol;
  }

 private:
  static constexpr uint32_t kBlock = 16;

  void add_up() {
    blocks_.assign((frequencies_.size() + kBlock - 1) / kBlock, 0);
    total_ = 0;
    for (size_t symbol = 0; symbol < frequencies_.size(); ++symbol) {
      blocks_[symbol / kBlock] += frequencies_[symbol];
      total_ += frequencies_[symbol];
    }
  }

  std::vector<uint32_t> frequencies_, blocks_;
  uint32_t total_ = 0, step_, limit_;
};

// Ekstrand's CT3 (fig. 5.3b): a bit is coded knowing whether it follows 1, 10 or 00.
template <class Coder>
void code_ct3(Coder& coder, std::span<uint8_t> bits) {
  std::array<BitCounts<UINT32_MAX>, 3> states;
  int zeros = 0;
  for (uint8_t& bit : bits) {
    bit = states[zeros].code(coder, bit);
    zeros = bit ? 0 : std::min(zeros + 1, 2);
  }
}

template <class Coder>
void code_symbols(Coder& coder, std::span<int32_t> symbols, uint32_t alphabet) {
  SymbolCounts counts(alphabet, 2);
  for (int32_t& symbol : symbols) symbol = counts.code(coder, symbol);
}

}  // namespace medcodec::papers
