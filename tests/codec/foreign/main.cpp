// Runs the engine with no Python around it, so that it can be built for another processor.
//
// Standard input is numbers, with each list's length before it: a plane, a model if any, and a payload.
// Standard output is two lines: the values that the payload holds, and the payload that they encode to.
#include <iostream>

#include "engine/build.hpp"

using namespace medcodec::engine;

template <class T>
T next() {
  double value;
  std::cin >> value;
  return T(value);
}

template <class T>
std::vector<T> next_list() {
  std::vector<T> items(next<size_t>());
  for (T& item : items) item = next<T>();
  return items;
}

template <class T>
void print(const std::vector<T>& items) {
  for (int item : items) std::cout << item << ' ';
  std::cout << '\n';
}

Design next_design() {
  Design design;
  design.effort = {next<int>(), next<int>(), next<int>()};
  design.windows.resize(next<size_t>());
  for (Window& window : design.windows)
    window = {next<int>(), next<float>(), next<float>(), next<float>(), next<int>(), next<int>()};
  for (int* field :
       {&design.errors, &design.differences, &design.magnitudes, &design.components, &design.gates})
    *field = next<int>();
  design.schedule = {next<int>(), next<int>(), next<float>()};
  design.referenced = next<int>();
  design.quick = next<int>();
  design.hidden = next_list<int>();
  design.orders = next_list<int>();
  return design;
}

int main() {
  Plane plane{next<int>(), next<int>(), next<int>(), {}};
  std::vector<std::vector<uint16_t>> references(next<size_t>());
  for (auto& reference : references) plane.references.push_back((reference = next_list<uint16_t>()).data());
  const auto weights = next_list<float>();
  const Design design = weights.empty() ? Design{} : next_design();
  const Model model{design, weights}, *chosen = weights.empty() ? nullptr : &model;

  std::vector<uint16_t> values(size_t(plane.rows) * plane.columns);
  ENGINE_BUILD::kernels.decode(next_list<uint8_t>(), plane, chosen, values.data());
  print(values);
  print(ENGINE_BUILD::kernels.encode(values.data(), plane, chosen));
}
