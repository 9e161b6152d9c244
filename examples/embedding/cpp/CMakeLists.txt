# A C++ program with an exported stepper, which needs no Python to build or run. In this folder:
#
#     sdesmith export ../../models/duffing.toml --kind c --out generated
#     cmake -B build && cmake --build build && build/simulate
cmake_minimum_required(VERSION 3.20)
project(simulate LANGUAGES C CXX)

add_library(duffing STATIC generated/duffing.c)
target_compile_features(duffing PRIVATE c_std_99)
target_compile_options(duffing PRIVATE -O2 -ffp-contract=fast -fno-math-errno)
target_include_directories(duffing PUBLIC generated)
target_link_libraries(duffing PRIVATE m)

add_executable(simulate main.cpp)
target_compile_features(simulate PRIVATE cxx_std_11)
target_link_libraries(simulate PRIVATE duffing)
