#pragma once

#include <stdexcept>

namespace otrare {

// Checks a precondition. Python sees the failure as a ValueError.
inline void require(bool condition, const char* message) {
  if (!condition) throw std::invalid_argument(message);
}

}  // namespace otrare
