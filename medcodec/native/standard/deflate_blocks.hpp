// Writes literals and matches as deflate blocks (RFC 1951 3.2.3 to 3.2.7), each of the cheapest kind.
#pragma once

#include <bit>
#include <span>

#include "standard/deflate_codes.hpp"

namespace medcodec::standard {

class BlockWriter {
 public:
  void literal(uint8_t byte) { add(literals_, {byte}); }

  void match(uint32_t length, uint32_t distance) {
    Token token = length == 258 ? Token{28} : bucket(length - 3, 2);
    token.symbol += 257;
    add(literals_, token);
    add(distances_, bucket(distance - 1, 1));
    ++matches_;
  }

  size_t symbols() const { return tokens_.size() - matches_; }

  // Ends the block, which stands for `plain`.
  void flush(std::span<const uint8_t> plain, bool may_store, bool is_last) {
    add(literals_, {256});
    const PrefixCode literals = PrefixCode::fit(literals_, 15), distances = PrefixCode::fit(distances_, 15);
    const Description description(literals, distances);
    const auto bytes = [&](const PrefixCode& first, const PrefixCode& second, uint64_t header) {
      return (header + first.cost(literals_) + second.cost(distances_) + extra_bits_ + 10) / 8;
    };
    const uint64_t dynamic = bytes(literals, distances, description.bits());
    const uint64_t fixed = bytes(fixed_literals_, fixed_distances_, 0);
    put(is_last, 1);
    if (may_store && plain.size() + 4 <= std::min(dynamic, fixed)) {
      put(0, 2);
      align();
      put(plain.size() & 0xFFFF, 16), put(~plain.size() & 0xFFFF, 16);
      out.insert(out.end(), plain.begin(), plain.end());
    } else if (fixed <= dynamic) {
      put(1, 2);
      put_tokens(fixed_literals_, fixed_distances_);
    } else {
      put(2, 2);
      put(literals.lengths.size() - 257, 5), put(distances.lengths.size() - 1, 5),
          put(description.sent - 4, 4);
      for (size_t i = 0; i < description.sent; ++i) put(description.length_at(i), 3);
      for (const Token& token : description.tokens) put(token, description.code);
      put_tokens(literals, distances);
    }
    if (is_last) align();
    tokens_.clear(), std::ranges::fill(literals_, 0), std::ranges::fill(distances_, 0);
    matches_ = extra_bits_ = 0;
  }

  std::vector<uint8_t> out;

 private:
  struct Token {
    uint32_t symbol, extra = 0;
    int extra_bits = 0;
  };

  // The code lengths of a dynamic block, run-length coded.
  struct Description {
    std::vector<Token> tokens;
    std::vector<uint32_t> counts = std::vector<uint32_t>(19);
    PrefixCode code{{}};
    size_t sent = 19;

    Description(const PrefixCode& literals, const PrefixCode& distances) {
      describe(literals.lengths), describe(distances.lengths);
      for (const Token& token : tokens) ++counts[token.symbol];
      code = PrefixCode::fit(counts, 7);
      while (sent > 4 && !length_at(sent - 1)) --sent;
    }

    void describe(const std::vector<int>& lengths) {
      for (size_t at = 0; at < lengths.size();) {
        const auto length = static_cast<uint32_t>(lengths[at]);
        const bool is_new = length && (at == 0 || lengths[at - 1] != lengths[at]);
        const uint32_t most = length ? 6 + is_new : 138;
        uint32_t run = 1;
        while (run < most && at + run < lengths.size() && lengths[at + run] == lengths[at]) ++run;
        at += run;
        if (is_new) tokens.push_back({length}), --run;
        if (run < 3) {
          tokens.insert(tokens.end(), run, {length});
        } else {
          tokens.push_back(length     ? Token{16, run - 3, 2}
                           : run < 11 ? Token{17, run - 3, 3}
                                      : Token{18, run - 11, 7});
        }
      }
    }

    int length_at(size_t place) const {
      constexpr size_t kOrder[] = {16, 17, 18, 0, 8, 7, 9, 6, 10, 5, 11, 4, 12, 3, 13, 2, 14, 1, 15};
      return kOrder[place] < code.lengths.size() ? code.lengths[kOrder[place]] : 0;
    }

    uint64_t bits() const {
      return 14 + 3 * sent + code.cost(counts) + 2 * counts[16] + 3 * counts[17] + 7 * counts[18];
    }
  };

  // Lengths and distances are coded as their size, their next `precision` bits, and the rest as they are.
  static Token bucket(uint32_t value, int precision) {
    const int extra = std::max(static_cast<int>(std::bit_width(value)) - precision - 1, 0);
    return {(extra << precision) + (value >> extra), value & ((1u << extra) - 1), extra};
  }

  static PrefixCode fixed_literals() {
    std::vector<int> lengths(288, 8);
    std::fill(&lengths[144], &lengths[256], 9), std::fill(&lengths[256], &lengths[280], 7);
    return PrefixCode(lengths);
  }

  void add(std::vector<uint32_t>& counts, Token token) {
    ++counts[token.symbol];
    extra_bits_ += token.extra_bits;
    tokens_.push_back(token);
  }

  void put_tokens(const PrefixCode& literals, const PrefixCode& distances) {
    for (size_t i = 0; i < tokens_.size(); ++i) {
      put(tokens_[i], literals);
      if (tokens_[i].symbol > 256) put(tokens_[++i], distances);
    }
  }

  void put(const Token& token, const PrefixCode& code) {
    put(code.codes[token.symbol], code.lengths[token.symbol]), put(token.extra, token.extra_bits);
  }

  void put(uint64_t value, int count) {
    bits_ |= value << held_;
    for (held_ += count; held_ >= 8; held_ -= 8, bits_ >>= 8) out.push_back(static_cast<uint8_t>(bits_));
  }

  void align() { put(0, -held_ & 7); }

  const PrefixCode fixed_literals_ = fixed_literals(), fixed_distances_{std::vector<int>(30, 5)};
  std::vector<Token> tokens_;  // a match is two: its length, then its distance
  std::vector<uint32_t> literals_ = std::vector<uint32_t>(286), distances_ = std::vector<uint32_t>(30);
  uint64_t matches_ = 0, extra_bits_ = 0, bits_ = 0;
  int held_ = 0;
};

}  // namespace medcodec::standard
