#include "binding.hpp"

namespace medcodec {

void bind_papers(nb::module_) {}

}  // namespace medcodec
