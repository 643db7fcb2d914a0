// What every binding shares: the buffer types, and one entry point for each submodule.
#pragma once

#include <nanobind/nanobind.h>
#include <nanobind/ndarray.h>

#include <cstdint>

namespace medcodec {

namespace nb = nanobind;

template <class T, int Dimensions>
using Array = nb::ndarray<T, nb::ndim<Dimensions>, nb::c_contig, nb::device::cpu>;
using Bytes = Array<const uint8_t, 1>;

void bind_papers(nb::module_ module);
void bind_standard(nb::module_ module);

}  // namespace medcodec
