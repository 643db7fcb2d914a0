// SIMD types: sixteen floats, integers or booleans, in as many registers as that takes. Only this file,
// lane_moves.hpp and pairs.hpp use intrinsics.
#pragma once

#define ENGINE_INLINE [[gnu::always_inline]] inline
#define EACH_PART _Pragma("GCC unroll 4") for (int k = 0; k < kParts; k++)

namespace medcodec::engine::ENGINE_BUILD {

constexpr int kWidth = ENGINE_WIDTH, kParts = kLanes / kWidth;

typedef float FloatPart __attribute__((vector_size(4 * kWidth)));
typedef int32_t IntPart __attribute__((vector_size(4 * kWidth)));
typedef uint32_t WordPart __attribute__((vector_size(4 * kWidth)));
typedef float LoosePart __attribute__((vector_size(4 * kWidth), aligned(4)));

// GCC would copy a whole struct 16 bytes at a time, and then stall on loading a register from the pieces.
#define COPIED_BY_PART(Type)                                                   \
  Type() = default;                                                            \
  ENGINE_INLINE Type(const Type& other) { EACH_PART part[k] = other.part[k]; } \
  ENGINE_INLINE Type& operator=(const Type& other) {                           \
    EACH_PART part[k] = other.part[k];                                         \
    return *this;                                                              \
  }

struct alignas(64) Floats {
  FloatPart part[kParts];
  COPIED_BY_PART(Floats)
  ENGINE_INLINE Floats(float value) { EACH_PART part[k] = value - FloatPart{}; }
  ENGINE_INLINE static Floats load(const float* from) {
    Floats result;
    EACH_PART result.part[k] = reinterpret_cast<const LoosePart*>(from)[k];
    return result;
  }
  ENGINE_INLINE void store(float* to) const { EACH_PART reinterpret_cast<LoosePart*>(to)[k] = part[k]; }
  ENGINE_INLINE float operator[](int lane) const { return reinterpret_cast<const float*>(part)[lane]; }
};

// Arithmetic wraps, shifts are logical, and comparisons are signed.
struct alignas(64) Ints {
  WordPart part[kParts];
  COPIED_BY_PART(Ints)
  ENGINE_INLINE Ints(uint32_t value) { EACH_PART part[k] = value - WordPart{}; }
  ENGINE_INLINE uint32_t operator[](int lane) const { return reinterpret_cast<const uint32_t*>(part)[lane]; }
  ENGINE_INLINE void set(int lane, uint32_t value) { reinterpret_cast<uint32_t*>(part)[lane] = value; }
};

#define LANEWISE(Result, signature, expression) \
  ENGINE_INLINE Result signature {              \
    Result result;                              \
    EACH_PART result.part[k] = expression;      \
    return result;                              \
  }
#define ARITHMETIC(Type, op)                                                        \
  LANEWISE(Type, operator op(const Type& a, const Type& b), a.part[k] op b.part[k]) \
  ENGINE_INLINE void operator op## = (Type & a, const Type& b) { a = a op b; }

// clang-format off
ARITHMETIC(Floats, +) ARITHMETIC(Floats, -) ARITHMETIC(Floats, *) ARITHMETIC(Floats, /)
ARITHMETIC(Ints, +) ARITHMETIC(Ints, -) ARITHMETIC(Ints, *) ARITHMETIC(Ints, &) ARITHMETIC(Ints, |) ARITHMETIC(Ints, ^)
LANEWISE(Ints, operator<<(const Ints& a, int bits), a.part[k] << bits)
LANEWISE(Ints, operator>>(const Ints& a, int bits), a.part[k] >> bits)
LANEWISE(Ints, bits_of(const Floats& a), WordPart(a.part[k]))
LANEWISE(Floats, from_bits(const Ints& a), FloatPart(a.part[k]))
LANEWISE(Floats, to_floats(const Ints& a), __builtin_convertvector(IntPart(a.part[k]), FloatPart))
// The value must fit in 32 bits: processors differ in what they do when it does not.
LANEWISE(Ints, truncate(const Floats& a), WordPart(__builtin_convertvector(a.part[k], IntPart)))

#if ENGINE_WIDTH == 16

struct Mask { __mmask16 part[1]; };
ENGINE_INLINE unsigned bits_of(Mask mask) { return mask.part[0]; }
LANEWISE(Mask, operator<(const Floats& a, const Floats& b), _mm512_cmp_ps_mask(a.part[k], b.part[k], _CMP_LT_OQ))
LANEWISE(Mask, operator==(const Floats& a, const Floats& b), _mm512_cmp_ps_mask(a.part[k], b.part[k], _CMP_EQ_OQ))
LANEWISE(Mask, operator<(const Ints& a, const Ints& b), _mm512_cmplt_epi32_mask(__m512i(a.part[k]), __m512i(b.part[k])))
LANEWISE(Mask, operator==(const Ints& a, const Ints& b), _mm512_cmpeq_epi32_mask(__m512i(a.part[k]), __m512i(b.part[k])))
LANEWISE(Floats, select(Mask m, const Floats& a, const Floats& b), _mm512_mask_blend_ps(m.part[k], b.part[k], a.part[k]))
LANEWISE(Floats, only(Mask m, const Floats& a), _mm512_maskz_mov_ps(m.part[k], a.part[k]))
LANEWISE(Floats, min(const Floats& a, const Floats& b), _mm512_min_ps(a.part[k], b.part[k]))
LANEWISE(Floats, max(const Floats& a, const Floats& b), _mm512_max_ps(a.part[k], b.part[k]))
LANEWISE(Floats, sqrt(const Floats& a), _mm512_sqrt_ps(a.part[k]))
LANEWISE(Floats, guessed_inverse_sqrt(const Floats& a), _mm512_rsqrt14_ps(a.part[k]))

#else

struct Mask { IntPart part[kParts]; COPIED_BY_PART(Mask) };
LANEWISE(Mask, operator<(const Floats& a, const Floats& b), a.part[k] < b.part[k])
LANEWISE(Mask, operator==(const Floats& a, const Floats& b), a.part[k] == b.part[k])
LANEWISE(Mask, operator<(const Ints& a, const Ints& b), IntPart(a.part[k]) < IntPart(b.part[k]))
LANEWISE(Mask, operator==(const Ints& a, const Ints& b), a.part[k] == b.part[k])
LANEWISE(Floats, only(const Mask& m, const Floats& a), FloatPart(m.part[k] & IntPart(a.part[k])))

#if ENGINE_WIDTH == 8
ENGINE_INLINE unsigned bits_of(const Mask& m) { return _mm256_movemask_ps(__m256(m.part[0])) | _mm256_movemask_ps(__m256(m.part[1])) << 8; }
LANEWISE(Floats, select(const Mask& m, const Floats& a, const Floats& b), _mm256_blendv_ps(b.part[k], a.part[k], __m256(m.part[k])))
LANEWISE(Floats, min(const Floats& a, const Floats& b), _mm256_min_ps(a.part[k], b.part[k]))
LANEWISE(Floats, max(const Floats& a, const Floats& b), _mm256_max_ps(a.part[k], b.part[k]))
LANEWISE(Floats, sqrt(const Floats& a), _mm256_sqrt_ps(a.part[k]))
LANEWISE(Floats, guessed_inverse_sqrt(const Floats& a), _mm256_rsqrt_ps(a.part[k]))
#else
ENGINE_INLINE unsigned bits_of(const Mask& m) {
  IntPart bits{};
  EACH_PART bits |= m.part[k] & IntPart{1, 2, 4, 8} << 4 * k;
  return bits[0] | bits[1] | bits[2] | bits[3];
}
LANEWISE(Floats, select(const Mask& m, const Floats& a, const Floats& b), FloatPart((m.part[k] & IntPart(a.part[k])) | (~m.part[k] & IntPart(b.part[k]))))
LANEWISE(Floats, min(const Floats& a, const Floats& b), a.part[k] < b.part[k] ? a.part[k] : b.part[k])
LANEWISE(Floats, max(const Floats& a, const Floats& b), a.part[k] > b.part[k] ? a.part[k] : b.part[k])
LANEWISE(Floats, sqrt(const Floats& a), (FloatPart{std::sqrt(a.part[k][0]), std::sqrt(a.part[k][1]), std::sqrt(a.part[k][2]), std::sqrt(a.part[k][3])}))
ENGINE_INLINE Floats guessed_inverse_sqrt(const Floats& a) { return Floats(1) / sqrt(a); }
#endif

#endif

LANEWISE(Mask, operator&(const Mask& a, const Mask& b), a.part[k] & b.part[k])
LANEWISE(Mask, operator|(const Mask& a, const Mask& b), a.part[k] | b.part[k])
LANEWISE(Mask, operator~(const Mask& a), ~a.part[k])

ENGINE_INLINE bool any(const Mask& mask) { return bits_of(mask) != 0; }
ENGINE_INLINE Ints select(const Mask& m, const Ints& a, const Ints& b) { return bits_of(select(m, from_bits(a), from_bits(b))); }
ENGINE_INLINE Ints only(const Mask& mask, const Ints& a) { return bits_of(only(mask, from_bits(a))); }
ENGINE_INLINE Floats ones(const Mask& mask) { return only(mask, Floats(1)); }
ENGINE_INLINE Floats abs(const Floats& a) { return from_bits(bits_of(a) & 0x7FFFFFFF); }
ENGINE_INLINE Floats clamp(const Floats& a, const Floats& low, const Floats& high) { return min(max(a, low), high); }
ENGINE_INLINE Floats limit(const Floats& a, float most) { return clamp(a, -most, most); }

// Processors differ in the last bits of what is `guessed`, so only the decoder's search may use it.
ENGINE_INLINE Floats guessed_sqrt(const Floats& a) { return a * guessed_inverse_sqrt(a); }

// A float's bits are a piecewise linear logarithm of it. These are exact inverses but for rounding.
ENGINE_INLINE Floats rough_log2(const Floats& a) { return to_floats(bits_of(a) - (127 << 23)) * 0x1p-23f; }
ENGINE_INLINE Floats rough_exp2(const Floats& a) { return from_bits(truncate(a * 0x1p23f) + (127 << 23)); }
ENGINE_INLINE Floats rough_inverse_sqrt(const Floats& a) { return from_bits(Ints(0x5F380000) - (bits_of(a) >> 1)); }
// clang-format on

ENGINE_INLINE Floats lane_numbers() {
  static constexpr float kNumbers[] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
  return Floats::load(kNumbers);
}

template <class Sum = double>
ENGINE_INLINE Sum total(const Floats& values) {
  Sum sum = 0;
  for (int lane = 0; lane < kLanes; lane++) sum += values[lane];
  return sum;
}

// The formats need round-to-nearest and gradual underflow, whatever mode the calling process has set.
class StandardFloatMode {
 public:
  StandardFloatMode() {
    std::fegetenv(&saved_);
    std::fesetenv(FE_DFL_ENV);
#ifdef __x86_64__
    _mm_setcsr(0x1F80);  // not every C library clears flush-to-zero
#endif
  }
  ~StandardFloatMode() { std::fesetenv(&saved_); }

 private:
  std::fenv_t saved_;
};

}  // namespace medcodec::engine::ENGINE_BUILD
