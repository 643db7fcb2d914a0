cmake_minimum_required(VERSION 3.18)
project(medcodec LANGUAGES CXX)

option(MEDCODEC_WERROR "Treat compiler warnings as errors" OFF)

set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)

find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(nanobind CONFIG REQUIRED)

# A fused multiply-add rounds differently, and the formats depend on every rounding.
set(flags -ffp-contract=off -fno-math-errno -Wall -Wextra $<$<BOOL:${MEDCODEC_WERROR}>:-Werror>)

file(GLOB sources CONFIGURE_DEPENDS
     medcodec/native/*.cpp medcodec/native/engine/*.cpp medcodec/native/papers/*.cpp medcodec/native/standard/*.cpp)
nanobind_add_module(_native NOMINSIZE NB_SUPPRESS_WARNINGS ${sources})
target_compile_options(_native PRIVATE ${flags})
target_include_directories(_native PRIVATE medcodec/native)

install(TARGETS _native LIBRARY DESTINATION medcodec)
