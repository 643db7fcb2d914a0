// Two 16-bit integers in each lane, which a processor multiplies and adds in one instruction.
#pragma once

#include "lane_moves.hpp"

namespace medcodec::engine::ENGINE_BUILD {

// clang-format off
LANEWISE(Ints, signed_shift(const Ints& a, int bits), WordPart(IntPart(a.part[k]) >> bits))

typedef int16_t PairPart __attribute__((vector_size(4 * kWidth)));

// `pair` puts `a` in the low half and `b` in the high half, each clamped to 16 bits.
// `dot` is the product of the low halves plus that of the high halves.
// `rectify` makes negative halves zero.
#if ENGINE_WIDTH == 16
LANEWISE(Ints, pair(const Ints& a, const Ints& b), WordPart(_mm512_shuffle_epi8(_mm512_packs_epi32(__m512i(a.part[k]), __m512i(b.part[k])), _mm512_set4_epi32(0x0F0E0706, 0x0D0C0504, 0x0B0A0302, 0x09080100))))
LANEWISE(Ints, dot(const Ints& a, const Ints& b), WordPart(_mm512_madd_epi16(__m512i(a.part[k]), __m512i(b.part[k]))))
LANEWISE(Ints, rectify(const Ints& a), WordPart(_mm512_max_epi16(__m512i(a.part[k]), __m512i{})))
#elif ENGINE_WIDTH == 8
LANEWISE(Ints, pair(const Ints& a, const Ints& b), WordPart(_mm256_shuffle_epi8(_mm256_packs_epi32(__m256i(a.part[k]), __m256i(b.part[k])), _mm256_set_epi32(0x0F0E0706, 0x0D0C0504, 0x0B0A0302, 0x09080100, 0x0F0E0706, 0x0D0C0504, 0x0B0A0302, 0x09080100))))
LANEWISE(Ints, dot(const Ints& a, const Ints& b), WordPart(_mm256_madd_epi16(__m256i(a.part[k]), __m256i(b.part[k]))))
LANEWISE(Ints, rectify(const Ints& a), WordPart(_mm256_max_epi16(__m256i(a.part[k]), __m256i{})))
#elif defined(__x86_64__)
LANEWISE(Ints, pair(const Ints& a, const Ints& b), WordPart(_mm_unpacklo_epi16(_mm_packs_epi32(__m128i(a.part[k]), __m128i{}), _mm_packs_epi32(__m128i(b.part[k]), __m128i{}))))
LANEWISE(Ints, dot(const Ints& a, const Ints& b), WordPart(_mm_madd_epi16(__m128i(a.part[k]), __m128i(b.part[k]))))
LANEWISE(Ints, rectify(const Ints& a), WordPart(_mm_max_epi16(__m128i(a.part[k]), __m128i{})))
#else
ENGINE_INLINE Ints to_half(const Ints& a) { return select(a < Ints(-32768), Ints(-32768), select(a < Ints(32767), a, Ints(32767))); }
ENGINE_INLINE Ints pair(const Ints& a, const Ints& b) { return (to_half(a) & 0xFFFF) | to_half(b) << 16; }
ENGINE_INLINE Ints dot(const Ints& a, const Ints& b) { return signed_shift(a << 16, 16) * signed_shift(b << 16, 16) + signed_shift(a, 16) * signed_shift(b, 16); }
LANEWISE(Ints, rectify(const Ints& a), WordPart(PairPart(a.part[k]) & (PairPart(a.part[k]) > 0)))
#endif
// clang-format on

}  // namespace medcodec::engine::ENGINE_BUILD
