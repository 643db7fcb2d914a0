// One restart interval of a lossless JPEG-LS scan (T.87 annexes A and B), in either direction.
#pragma once

#include <type_traits>

#include "standard/ls_model.hpp"

namespace medcodec::standard {

template <bool encoding>
class LsCoder {
 public:
  using Bits = std::conditional_t<encoding, BitWriter<Stuffing::kBit>, BitReader<Stuffing::kBit>>;
  using Sample = std::conditional_t<encoding, const uint16_t, uint16_t>;

  LsCoder(Bits& bits, const LsParameters& parameters)
      : bits_(bits), p_(parameters), runs_{{{p_.first_magnitude(), 0}, {p_.first_magnitude(), 1}}} {
    regular_.fill({p_.first_magnitude()});
  }

  void code(Scan<Sample> scan, int interleave) {
    const auto step = static_cast<ptrdiff_t>(scan.components), width = static_cast<ptrdiff_t>(scan.columns);
    if (interleave < 0 || interleave > 2 || step < 1 || step > 4 || (interleave == 0 && step > 1)) {
      throw Damaged("a JPEG-LS scan header is damaged");
    }
    step_ = step, width_ = width, together_ = interleave == 2 ? step : 1;
    std::vector<int> lines(2 * (width + 2) * step);  // each has a pixel of margin at both ends
    int *line = lines.data() + step, *above = line + (width + 2) * step;
    std::array<int, 4> run_indices{};
    for (size_t row = 0; row < scan.rows; ++row, std::swap(line, above)) {
      Sample* samples = scan.samples + row * width * step;
      if constexpr (encoding) {
        if (std::any_of(samples, samples + width * step, [&](int sample) { return sample > p_.top; })) {
          throw Damaged("a sample is too large for its JPEG-LS scan");
        }
        std::copy_n(samples, width * step, line);
      }
      std::copy_n(above, step, line - step);
      std::copy_n(above + (width - 1) * step, step, above + width * step);
      for (ptrdiff_t first = 0; first < step; first += together_) {
        code_line(line + first, above + first, run_indices[first]);
      }
      if constexpr (!encoding) std::copy_n(line, width * step, samples);
    }
  }

 private:
  void code_line(int* line, const int* above, int& run_index) {
    for (ptrdiff_t x = 0; x < width_; ++x) {
      std::array<int, 4> contexts{};
      for (ptrdiff_t c = 0, i = x * step_; c < together_; ++c, ++i) {
        contexts[c] = 81 * p_.quantise(above[i + step_] - above[i]) +
                      9 * p_.quantise(above[i] - above[i - step_]) +
                      p_.quantise(above[i - step_] - line[i - step_]);
      }
      if (contexts[0] | contexts[1] | contexts[2] | contexts[3]) {
        for (ptrdiff_t c = 0, i = x * step_; c < together_; ++c, ++i) {
          code_regular(line[i], contexts[c], line[i - step_], above[i], above[i - step_]);
        }
      } else if (x += code_run(line + x * step_, width_ - x, run_index); x < width_) {
        for (ptrdiff_t c = 0, i = x * step_; c < together_; ++c, ++i) {
          code_interruption(line[i], line[i - step_], above[i], p_.limit - kRunOrders[run_index] - 1);
        }
        run_index -= run_index > 0;
      }
    }
  }

  // A.4 to A.6.
  void code_regular(int& sample, int number, int west, int north, int north_west) {
    RegularContext& context = regular_[std::abs(number)];
    const int sign = number < 0 ? -1 : 1, order = context.order(), invert = context.inverts(order);
    const int median = std::clamp(west + north - north_west, std::min(west, north), std::max(west, north));
    const int prediction = std::clamp(median + sign * context.correction, 0, p_.top);
    int error = 0, mapped = 0;
    if constexpr (encoding) {
      error = p_.reduce(sign * (sample - prediction));
      mapped = (error < 0 ? -2 * error - 1 : 2 * error) ^ invert;
    }
    code_golomb(mapped, order, p_.limit);
    if constexpr (!encoding) {
      mapped ^= invert;
      error = mapped & 1 ? -(mapped + 1) / 2 : mapped / 2;
      sample = p_.wrap(prediction + sign * error);
    }
    context.update(error, p_.reset);
  }

  // A.7.1. Returns how many pixels repeat the one before `at`, of the `room` left in the line.
  ptrdiff_t code_run(int* at, ptrdiff_t room, int& index) {
    ptrdiff_t length = 0;
    if constexpr (encoding) {
      while (length < room && std::equal(at - step_, at - step_ + together_, at + length * step_)) ++length;
      ptrdiff_t left = length;
      for (; left >= 1 << kRunOrders[index]; index += index < 31) {
        bits_.put(1, 1);
        left -= 1 << kRunOrders[index];
      }
      if (length < room) {
        bits_.put(static_cast<uint32_t>(left), kRunOrders[index] + 1);
      } else if (left) {
        bits_.put(1, 1);
      }
    } else {
      while (length < room && bits_.take(1)) {
        length += 1 << kRunOrders[index];
        index += length <= room && index < 31;
      }
      if (length < room && (length += bits_.take(kRunOrders[index])) >= room) throw Damaged(kBadScan);
      length = std::min(length, room);
      for (ptrdiff_t x = 0; x < length; ++x) std::copy_n(at - step_, together_, at + x * step_);
    }
    return length;
  }

  // A.7.2 and B.3.3.
  void code_interruption(int& sample, int west, int north, int limit) {
    RunContext& context = runs_[together_ == 1 && west == north];
    const int sign = west > north ? -1 : 1, order = context.order();
    const bool negative_first = context.favours_negative(order);
    int error = 0, mapped = 0;
    if constexpr (encoding) {
      error = p_.reduce(sign * (sample - north));
      mapped = 2 * std::abs(error) - context.type - (error != 0 && (error < 0) == negative_first);
    }
    code_golomb(mapped, order, limit);
    if constexpr (!encoding) {
      const int folded = mapped + context.type, size = (folded + 1) / 2;
      error = (folded & 1) == negative_first ? -size : size;
      sample = p_.wrap(north + sign * error);
    }
    context.update(error, mapped, p_.reset);
  }

  // A.5.3.
  void code_golomb(int& value, int order, int limit) {
    const int escape = limit - p_.bits - 1;
    if constexpr (encoding) {
      const bool is_short = value >> order < escape;
      int zeros = is_short ? value >> order : escape;
      for (; zeros >= 32; zeros -= 32) bits_.put(0, 32);
      bits_.put(1, zeros + 1);
      const int count = is_short ? order : p_.bits;
      bits_.put(static_cast<uint32_t>(value - !is_short) & ((1u << count) - 1), count);
    } else {
      int zeros = 0;
      for (; !bits_.peek() && zeros < escape; zeros += 32) bits_.skip(32);
      const int more = std::countl_zero(bits_.peek());
      if (more == 32 || (zeros += more) > escape) throw Damaged(kBadScan);
      bits_.skip(more + 1);
      value = static_cast<int>(zeros < escape ? zeros << order | bits_.take(order) : bits_.take(p_.bits) + 1);
      if (value > p_.range) throw Damaged(kBadScan);
    }
  }

  static constexpr const char* kBadScan = "a JPEG-LS scan is damaged";
  Bits& bits_;
  const LsParameters p_;
  std::array<RegularContext, 365> regular_;
  std::array<RunContext, 2> runs_;
  ptrdiff_t step_ = 1, width_ = 0, together_ = 1;  // together_ components are coded sample by sample
};

inline std::vector<uint8_t> encode_ls(Scan<const uint16_t> scan, int interleave,
                                      const LsParameters& parameters) {
  LsCoder<true>::Bits out;
  LsCoder<true>(out, parameters).code(scan, interleave);
  return out.finish();
}

inline void decode_ls(std::span<const uint8_t> bytes, Scan<uint16_t> scan, int interleave,
                      const LsParameters& parameters) {
  LsCoder<false>::Bits in(bytes);
  LsCoder<false>(in, parameters).code(scan, interleave);
}

}  // namespace medcodec::standard
