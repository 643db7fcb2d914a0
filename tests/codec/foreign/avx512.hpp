// Puts SIMDe's portable versions in place of the AVX-512 intrinsics that the engine uses.
#include <simde/x86/avx512.h>

#ifdef __x86_64__
#include <immintrin.h>
#endif

#define __m256i simde__m256i
#define __m512i simde__m512i
#define __mmask16 simde__mmask16
#undef _mm512_alignr_epi32
#undef _mm512_cmp_ps_mask
#undef _mm512_cmplt_epi32_mask
#undef _mm512_rsqrt14_ps
#define _mm512_cmp_ps_mask simde_mm512_cmp_ps_mask
#define _mm512_cmpeq_epi32_mask simde_mm512_cmpeq_epi32_mask
#define _mm512_loadu_si512 simde_mm512_loadu_si512
#define _mm512_mask_blend_ps simde_mm512_mask_blend_ps
#define _mm512_maskz_compress_epi32 simde_mm512_maskz_compress_epi32
#define _mm512_maskz_mov_ps simde_mm512_maskz_mov_ps
#define _mm512_max_ps simde_mm512_max_ps
#define _mm512_min_ps simde_mm512_min_ps
#define _mm512_mul_epu32 simde_mm512_mul_epu32
#define _mm512_sqrt_ps simde_mm512_sqrt_ps
#define _mm512_storeu_si512 simde_mm512_storeu_si512
#define _mm512_madd_epi16 simde_mm512_madd_epi16
#define _mm512_max_epi16 simde_mm512_max_epi16
#define _mm512_packs_epi32 simde_mm512_packs_epi32
#define _mm512_set4_epi32 simde_mm512_set4_epi32
#define _mm512_shuffle_epi8 simde_mm512_shuffle_epi8
#define _mm512_rsqrt14_ps(a) (1.f / simde_mm512_sqrt_ps(a))
#define _mm512_cmplt_epi32_mask(a, b) simde_mm512_cmpgt_epi32_mask(b, a)

// SIMDe 0.7 lacks these three.
typedef int32_t Sixteen __attribute__((vector_size(64)));
typedef uint16_t SixteenShorts __attribute__((vector_size(32)));

#define _mm512_cvtepu16_epi32(shorts) __builtin_convertvector(SixteenShorts(shorts), Sixteen)
#define _mm512_alignr_epi32(high, low, count)    \
  __builtin_shuffle(Sixteen(low), Sixteen(high), \
                    Sixteen{0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15} + count)
#define _mm512_maskz_expand_epi32 expand

inline Sixteen expand(unsigned mask, simde__m512i packed) {
  Sixteen result{};
  for (int lane = 0, next = 0; lane < 16; lane++)
    if (mask >> lane & 1) result[lane] = Sixteen(packed)[next++];
  return result;
}
