#ifdef __x86_64__
#define ENGINE_BUILD avx2
#define ENGINE_TARGET "avx2,popcnt"
#define ENGINE_WIDTH 8
#include "build.hpp"
#endif
