#ifdef __x86_64__
#define ENGINE_BUILD avx512
#define ENGINE_TARGET "avx512f,avx512dq,avx512bw,avx512vl,avx2,popcnt"
#define ENGINE_WIDTH 16
#include "build.hpp"
#endif
