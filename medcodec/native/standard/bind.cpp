#include "binding.hpp"

namespace medcodec {

void bind_standard(nb::module_) {}

}  // namespace medcodec
