// Operations that move values between lanes, or change their width.
#pragma once

#include "lanes.hpp"

#if defined(__clang__) || __GNUC__ >= 12
#define SHUFFLE(Indices, a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLE(Indices, a, b, ...) __builtin_shuffle(a, b, Indices{__VA_ARGS__})
#endif

namespace medcodec::engine::ENGINE_BUILD {

typedef uint16_t ShortPart __attribute__((vector_size(2 * kWidth)));
typedef uint64_t LongPart __attribute__((vector_size(4 * kWidth)));
typedef uint16_t EightShorts __attribute__((vector_size(16)));

ENGINE_INLINE Floats load_shorts(const uint16_t* from) {
  Ints result;
  EACH_PART {
    ShortPart shorts;
    std::memcpy(&shorts, from + k * kWidth, sizeof shorts);
#if ENGINE_WIDTH == 16
    result.part[k] = WordPart(_mm512_cvtepu16_epi32(__m256i(shorts)));
#elif ENGINE_WIDTH == 8
    result.part[k] = WordPart(_mm256_cvtepu16_epi32(__m128i(shorts)));
#else
    result.part[k] = __builtin_convertvector(shorts, WordPart);
#endif
  }
  return to_floats(result);
}

ENGINE_INLINE void store_shorts(const Floats& values, uint16_t* to) {
  const Ints words = truncate(values);
  EACH_PART {
    const ShortPart shorts = __builtin_convertvector(words.part[k], ShortPart);
    std::memcpy(to + k * kWidth, &shorts, sizeof shorts);
  }
}

// Transposes 8 x 8 values: three perfect shuffles.
ENGINE_INLINE void transpose(const uint16_t* from, size_t from_stride, uint16_t* to, size_t to_stride) {
  EightShorts rows[8], mixed[8];
  for (int i = 0; i < 8; i++) std::memcpy(&rows[i], from + i * from_stride, sizeof rows[i]);
#pragma GCC unroll 3
  for (int round = 0; round < 3; round++) {
    for (int i = 0; i < 4; i++) {
      mixed[2 * i] = SHUFFLE(EightShorts, rows[i], rows[i + 4], 0, 8, 1, 9, 2, 10, 3, 11);
      mixed[2 * i + 1] = SHUFFLE(EightShorts, rows[i], rows[i + 4], 4, 12, 5, 13, 6, 14, 7, 15);
    }
    for (int i = 0; i < 8; i++) rows[i] = mixed[i];
  }
  for (int i = 0; i < 8; i++) std::memcpy(to + i * to_stride, &rows[i], sizeof rows[i]);
}

// Transposes 16 x 16 floats, of which only the first `count` rows are read. The rest count as zero.
ENGINE_INLINE void transpose(const Floats* from, int count, Floats* to, size_t to_stride) {
  typedef float Four __attribute__((vector_size(16), may_alias));
  typedef int32_t FourIndices [[maybe_unused]] __attribute__((vector_size(16)));
  for (int row = 0; row < 4; row++)
    for (int column = 0; column < 4; column++) {
      Four block[4] = {}, mixed[4];
      if (4 * row < count)
        for (int i = 0; i < 4; i++) block[i] = reinterpret_cast<const Four*>(from + 4 * row + i)[column];
      for (int round = 0; round < 2; round++) {
        for (int i = 0; i < 2; i++) {
          mixed[2 * i] = SHUFFLE(FourIndices, block[i], block[i + 2], 0, 4, 1, 5);
          mixed[2 * i + 1] = SHUFFLE(FourIndices, block[i], block[i + 2], 2, 6, 3, 7);
        }
        for (int i = 0; i < 4; i++) block[i] = mixed[i];
      }
      for (int i = 0; i < 4; i++) reinterpret_cast<Four*>(to + (4 * column + i) * to_stride)[row] = block[i];
    }
}

// Each lane takes the value of the lane before it, and the first takes `first`.
ENGINE_INLINE Floats shift_in(float first, const Floats& values) {
  Floats result;
  EACH_PART {
    const FloatPart before = k ? values.part[k - !!k] : first - FloatPart{}, own = values.part[k];
#if ENGINE_WIDTH == 16
    result.part[k] = FloatPart(_mm512_alignr_epi32(__m512i(own), __m512i(before), 15));
#elif ENGINE_WIDTH == 8
    const __m256i middle = __m256i(_mm256_permute2f128_ps(before, own, 0x21));
    result.part[k] = FloatPart(_mm256_alignr_epi8(__m256i(own), middle, 12));
#else
    result.part[k] = SHUFFLE(IntPart, before, own, 3, 4, 5, 6);
#endif
  }
  return result;
}

// Bits 24 to 55 of a * b + c.
ENGINE_INLINE Ints multiply_add_high(const Ints& a, const Ints& b, const Ints& c) {
  constexpr uint64_t kLow = 0xFFFFFFFF;
  Ints result;
  EACH_PART {
    const LongPart x = LongPart(a.part[k]), y = LongPart(b.part[k]), z = LongPart(c.part[k]);
#if ENGINE_WIDTH == 16
    const LongPart even = LongPart(_mm512_mul_epu32(__m512i(x), __m512i(y)));
    const LongPart odd = LongPart(_mm512_mul_epu32(__m512i(x >> 32), __m512i(y >> 32)));
#elif ENGINE_WIDTH == 8
    const LongPart even = LongPart(_mm256_mul_epu32(__m256i(x), __m256i(y)));
    const LongPart odd = LongPart(_mm256_mul_epu32(__m256i(x >> 32), __m256i(y >> 32)));
#else
    const LongPart even = (x & kLow) * (y & kLow), odd = (x >> 32) * (y >> 32);
#endif
    result.part[k] = WordPart((even + (z & kLow)) >> 24 | ((odd + (z >> 32)) << 8 & ~kLow));
  }
  return result;
}

// Within one of (high * 2^24 + low) / divisor, which must be under 2^32.
ENGINE_INLINE Ints rough_quotient(const Ints& high, const Ints& low, const Ints& divisor) {
  typedef double Doubles __attribute__((vector_size(8 * kWidth)));
  Ints result;
  EACH_PART {  // only signed conversions are quick everywhere, hence the offsets of 2^31
    const Doubles top = __builtin_convertvector(IntPart(high.part[k] ^ 0x80000000), Doubles) + 0x1p31;
    const Doubles whole = top * 0x1p24 + __builtin_convertvector(IntPart(low.part[k]), Doubles);
    const Doubles ratio = whole * (1 / __builtin_convertvector(IntPart(divisor.part[k]), Doubles));
    result.part[k] = WordPart(__builtin_convertvector(ratio - (0x1p31 + 0.5), IntPart)) ^ 0x80000000;
  }
  return result;
}

#if ENGINE_WIDTH == 8
// For each mask of 8 lanes, a byte a lane: where each packed word comes from, or each unpacked one.
struct Permutations {
  uint64_t pack[256] = {}, unpack[256] = {};
  constexpr Permutations() {
    for (int mask = 0; mask < 256; mask++)
      for (uint64_t lane = 0, count = 0; lane < 8; lane++)
        if (mask >> lane & 1) pack[mask] |= lane << 8 * count, unpack[mask] |= count++ << 8 * lane;
  }
};
constexpr Permutations kPermutations;

ENGINE_INLINE __m256i permute(__m256i words, uint64_t order) {
  return _mm256_permutevar8x32_epi32(words, _mm256_cvtepu8_epi32(_mm_cvtsi64_si128(order)));
}
#endif

// Writes the chosen lanes one after another, and may write anything to the rest of 16 words.
ENGINE_INLINE void pack(unsigned chosen, const Ints& words, uint32_t* to) {
#if ENGINE_WIDTH == 16
  _mm512_storeu_si512(to, _mm512_maskz_compress_epi32(chosen, __m512i(words.part[0])));
#elif ENGINE_WIDTH == 8
  EACH_PART {
    const unsigned mask = chosen >> 8 * k & 255;
    _mm256_storeu_si256(reinterpret_cast<__m256i*>(to),
                        permute(__m256i(words.part[k]), kPermutations.pack[mask]));
    to += __builtin_popcount(mask);
  }
#else
  for (; chosen; chosen &= chosen - 1) *to++ = words[__builtin_ctz(chosen)];
#endif
}

// The inverse of `pack`. It may read 16 words, and the other lanes hold anything.
ENGINE_INLINE Ints unpack(unsigned chosen, const uint32_t* from) {
  Ints words = 0;
#if ENGINE_WIDTH == 16
  words.part[0] = WordPart(_mm512_maskz_expand_epi32(chosen, _mm512_loadu_si512(from)));
#elif ENGINE_WIDTH == 8
  EACH_PART {
    const unsigned mask = chosen >> 8 * k & 255;
    const __m256i packed = _mm256_loadu_si256(reinterpret_cast<const __m256i*>(from));
    words.part[k] = WordPart(permute(packed, kPermutations.unpack[mask]));
    from += __builtin_popcount(mask);
  }
#else
  for (; chosen; chosen &= chosen - 1) words.set(__builtin_ctz(chosen), *from++);
#endif
  return words;
}

// A zeroed array of lanes, for which std::vector would not use this build's instructions or alignment.
template <class T>
class Buffer {
 public:
  explicit Buffer(size_t count) : items_(static_cast<T*>(::operator new(count * sizeof(T), kAlignment))) {
    std::memset(static_cast<void*>(items_), 0, count * sizeof(T));
  }
  Buffer(Buffer&& other) noexcept : items_(other.items_) { other.items_ = nullptr; }
  ~Buffer() { ::operator delete(items_, kAlignment); }
  ENGINE_INLINE operator T*() const { return items_; }

 private:
  static constexpr std::align_val_t kAlignment{64};
  T* items_;
};

}  // namespace medcodec::engine::ENGINE_BUILD
