// A deflater that finds the matches and block ends that zlib finds with a 32 KiB window and its default
// strategy. It is part of the restore format, so its output must never change.
#pragma once

#include <optional>
#include <utility>

#include "damaged.hpp"
#include "standard/deflate_blocks.hpp"

namespace medcodec::standard {

class Deflater {
 public:
  // Gives up at the first block that differs from `expected`, if there is one.
  Deflater(std::span<const uint8_t> data, int level, int memory,
           std::optional<std::span<const uint8_t>> expected = {})
      : data_(data), expected_(expected) {
    if (level < 1 || level > 9 || memory < 8 || memory > 9 || data.size() >> 31) {
      throw Damaged("a deflate setting is out of range");
    }
    effort_ = kEfforts[level - 1];
    is_lazy_ = level > 3;
    block_symbols_ = (size_t{64} << memory) - 1;
    hash_shift_ = memory - 3;
    heads_.resize(size_t{128} << memory);
  }

  std::vector<uint8_t> run() {
    is_lazy_ ? run_lazy() : run_greedy();
    if (!gave_up_) end_block(data_.size(), true);
    return std::move(blocks_.out);
  }

 private:
  // A match this good quarters the search for a better one; this long is taken at once (or, when greedy,
  // is the longest whose insides are indexed); this long ends the search; and the most places to try.
  struct Effort {
    size_t good, lazy, nice, tries;
  };
  struct Match {
    size_t length = 2, distance = 0;
  };
  static constexpr Effort kEfforts[] = {{4, 4, 8, 4},      {4, 5, 16, 8},        {4, 6, 32, 32},
                                        {4, 4, 16, 16},    {8, 16, 32, 32},      {8, 16, 128, 128},
                                        {8, 32, 128, 256}, {32, 128, 258, 1024}, {32, 258, 258, 4096}};
  static constexpr size_t kWindow = 32768, kLongest = 258, kReach = kWindow - 262, kTooFarForThree = 4096;

  void run_greedy() {
    for (size_t at = 0; at < data_.size() && !gave_up_;) {
      const Match found = search(at, index(at), 2);
      if (found.length < 3) {
        blocks_.literal(data_[at++]);
      } else {
        blocks_.match(found.length, found.distance);
        for (size_t i = 1; i < found.length && found.length <= effort_.lazy; ++i) index(at + i);
        at += found.length;
      }
      end_block_if_full(at);
    }
  }

  // A match is held back for one byte, in case a longer one starts there.
  void run_lazy() {
    Match held;
    bool is_holding = false;
    for (size_t at = 0; at < data_.size() && !gave_up_;) {
      const size_t candidate = index(at);
      Match found = held.length < effort_.lazy ? search(at, candidate, held.length) : Match{};
      if (found.length == 3 && found.distance > kTooFarForThree) found = {};
      if (held.length >= 3 && found.length <= held.length) {
        blocks_.match(held.length, held.distance);
        for (size_t i = 1; i < held.length - 1; ++i) index(at + i);
        at += held.length - 1;
        end_block_if_full(at);
        held = {}, is_holding = false;
      } else {
        if (is_holding) blocks_.literal(data_[at - 1]), end_block_if_full(at);
        held = found, is_holding = true, ++at;
      }
    }
    if (is_holding) blocks_.literal(data_.back());
  }

  // Files the three bytes at `at`, and returns the last place with the same hash. Place 0 means none.
  size_t index(size_t at) {
    if (at + 3 > data_.size()) return 0;
    const size_t hash = ((data_[at] << hash_shift_ ^ data_[at + 1]) << hash_shift_) ^ data_[at + 2];
    uint32_t& head = heads_[hash & (heads_.size() - 1)];
    return earlier_[at % kWindow] = std::exchange(head, static_cast<uint32_t>(at));
  }

  Match search(size_t at, size_t candidate, size_t to_beat) const {
    const size_t room = std::min(kLongest, data_.size() - at), floor = at > kReach ? at - kReach : 0;
    Match best;
    if (!candidate || candidate < floor || to_beat >= room) return best;
    size_t tries = to_beat >= effort_.good ? effort_.tries / 4 : effort_.tries;
    do {
      if (data_[candidate + to_beat] != data_[at + to_beat]) continue;
      size_t length = 0;
      while (length < room && data_[candidate + length] == data_[at + length]) ++length;
      if (length <= to_beat) continue;
      best = {to_beat = length, at - candidate};
      if (length >= std::min(effort_.nice, room)) break;
    } while ((candidate = earlier_[candidate % kWindow]) > floor && --tries);
    return best;
  }

  void end_block_if_full(size_t at) {
    if (blocks_.symbols() == block_symbols_) end_block(at, false);
  }

  void end_block(size_t end, bool is_last) {
    // A block is stored raw only if its start is still in a window that slides by halves.
    const size_t window_start = end > kWindow + kReach ? (end - kReach - 1) / kWindow * kWindow : 0;
    const size_t checked = blocks_.out.size();
    blocks_.flush(data_.subspan(block_start_, end - block_start_), block_start_ >= window_start, is_last);
    block_start_ = end;
    const std::vector<uint8_t>& out = blocks_.out;
    gave_up_ = expected_ && (out.size() > expected_->size() ||
                             !std::equal(out.begin() + checked, out.end(), expected_->begin() + checked));
  }

  std::span<const uint8_t> data_;
  std::optional<std::span<const uint8_t>> expected_;
  Effort effort_;
  bool is_lazy_, gave_up_ = false;
  int hash_shift_;
  size_t block_symbols_, block_start_ = 0;
  std::vector<uint32_t> heads_, earlier_ = std::vector<uint32_t>(kWindow);
  BlockWriter blocks_;
};

}  // namespace medcodec::standard
