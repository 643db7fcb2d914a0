// Lempel-Ziv-Welch coding, and the choice among four dictionaries (Cooper, sec. 4.5).
#pragma once

#include <array>
#include <bit>
#include <span>
#include <vector>

#include "papers/coder.hpp"
#include "papers/grid.hpp"
#include "papers/predictors.hpp"

namespace medcodec::papers {

constexpr uint32_t kMaxPhrases = 1 << 16;  // a full dictionary stops growing

inline void code_lzw(Encoder& coder, std::span<uint8_t> symbols, uint32_t alphabet) {
  require(alphabet > 0 && alphabet <= 256, "an alphabet is out of range");
  if (symbols.empty()) return;
  struct Slot {
    uint32_t key, phrase;
  };
  const int bits = std::bit_width(std::min<size_t>(symbols.size(), kMaxPhrases - 1)) + 1;
  std::vector<Slot> slots(size_t{1} << bits);  // a hash table that is never more than half full
  uint32_t phrases = alphabet, phrase = symbols[0];
  for (uint8_t symbol : symbols.subspan(1)) {
    const uint32_t key = phrase << 8 | symbol;
    size_t i = key * 0x9E3779B1u >> (32 - bits);
    while (slots[i].phrase && slots[i].key != key) i = (i + 1) & (slots.size() - 1);
    if (slots[i].phrase) {
      phrase = slots[i].phrase;
      continue;
    }
    coder.uniform(phrase, phrases);
    if (phrases < kMaxPhrases) slots[i] = {key, phrases++};
    phrase = symbol;
  }
  coder.uniform(phrase, phrases);
}

inline void code_lzw(Decoder& coder, std::span<uint8_t> symbols, uint32_t alphabet) {
  require(alphabet > 0 && alphabet <= 256, "an alphabet is out of range");
  struct Run {
    size_t start, size;
  };
  std::vector<Run> added;  // each phrase, as where it stood in the output
  for (size_t done = 0; done < symbols.size();) {
    const uint32_t phrases = alphabet + static_cast<uint32_t>(added.size());
    const uint32_t phrase = coder.uniform(0, phrases);
    size_t size = 1;
    if (phrase < alphabet) {
      symbols[done] = static_cast<uint8_t>(phrase);
    } else {
      const Run run = added[phrase - alphabet];
      size = run.size;
      if (size > symbols.size() - done) throw Damaged("the stream is damaged: a phrase passes the end");
      // One by one, because the newest phrase ends with the first symbol of this one.
      for (size_t i = 0; i < size; ++i) symbols[done + i] = symbols[run.start + i];
    }
    if (phrases < kMaxPhrases) added.push_back({done, size + 1});
    done += size;
  }
}

// By the symbol that the neighbours predict: 0 to 3, 4 to 15, 16 to 63, or more (sec. 4.5.6.1).
inline int dictionary_of(Cells symbols, ptrdiff_t y, ptrdiff_t x) {
  const int expected =
      median_edge(symbols.or_zero(y, x - 1), symbols.or_zero(y - 1, x), symbols.or_zero(y - 1, x - 1));
  return (expected > 3) + (expected > 15) + (expected > 63);
}

inline void choose_dictionaries(Cells symbols, Cells choices) {
  symbols.require_shape_of(choices);
  for (ptrdiff_t y = 0; y < symbols.rows; ++y) {
    for (ptrdiff_t x = 0; x < symbols.columns; ++x) choices(y, x) = dictionary_of(symbols, y, x);
  }
}

// Deals the dictionaries' symbols back to the cells, which are visited in `order`.
inline void merge_dictionaries(std::array<std::span<const uint8_t>, 4> sources,
                               std::span<const int32_t> order, Cells symbols) {
  for (int32_t index : order) {
    require(index >= 0 && index < symbols.size(), "the order leaves the plane");
    auto& source = sources[dictionary_of(symbols, index / symbols.columns, index % symbols.columns)];
    if (source.empty()) throw Damaged("the stream is damaged: a dictionary has too few symbols");
    symbols.data[index] = source.front();
    source = source.subspan(1);
  }
}

}  // namespace medcodec::papers
