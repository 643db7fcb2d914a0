#define ENGINE_BUILD portable
#define ENGINE_WIDTH 4
#include "build.hpp"
