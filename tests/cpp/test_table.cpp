#include "check.hpp"
#include "otrare/table.hpp"

using namespace otrare::table;

int main() {
  CHECK(usual_cell(" a ; -1,5e3 ;2", ";", 3, 1) == "-1,5e3");
  CHECK(usual_cell("\t1 \t 2.5  3 ", " ", 3, 1) == "2.5");
  for (const char* line : {"", "1;2", "1;2;3;", "1;2;", "1;;3", "#1;2;3", "\"1;2;3\"", "1;nan;3", "1;-;3"})
    CHECK(usual_cell(line, ";", 3, 1).empty());
  CHECK((exemplars({"1.234", "9.870", "0.234", "1,234", "0.001"}) == std::vector<std::size_t>{0, 2, 3}));
  CHECK(refuses([] { usual_cell("1", ";", 1, 1); }));
}
