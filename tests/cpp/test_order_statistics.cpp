#include "check.hpp"
#include "otrare/order_statistics.hpp"

using namespace otrare::order_statistics;

int main() {
  const std::int64_t sizes[] = {59, 93, 124, 153, 181};
  for (int order = 1; order <= 5; ++order) {
    CHECK(sample_size(order, 0.05, 0.95) == sizes[order - 1]);
    CHECK(largest_order(sizes[order - 1], 0.05, 0.95) == order);
    CHECK(largest_order(sizes[order - 1] - 1, 0.05, 0.95) == order - 1);
  }
  CHECK_NEAR(confidence(1'000'000'001, 500'000'001, 0.5), 0.5, 1e-12);  // by symmetry
  CHECK(otrare::order_statistics::select({3, 1, 2}, 2) == 2);
  CHECK(refuses([] { confidence(10, 0, 0.5); }));
  CHECK(refuses([] { sample_size(1, 1e-15, 0.95); }));
}
