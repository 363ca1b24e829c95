#pragma once

#include <algorithm>
#include <cstddef>
#include <future>
#include <vector>

namespace otrare {

// Calls work(begin, end) on consecutive slices of [0, size), each a multiple of `grain`, on up to `threads`
// threads.
template <class Work>
void for_slices(std::size_t size, std::size_t grain, std::size_t threads, const Work& work) {
  threads = std::clamp<std::size_t>(size / grain, 1, std::max<std::size_t>(threads, 1));
  const std::size_t slice = ((size + threads - 1) / threads + grain - 1) / grain * grain;
  std::vector<std::future<void>> helpers;
  for (std::size_t begin = slice; begin < size; begin += slice)
    helpers.push_back(
        std::async(std::launch::async, [=, &work] { work(begin, std::min(size, begin + slice)); }));
  work(0, std::min(size, slice));
  for (auto& helper : helpers) helper.get();
}

}  // namespace otrare
