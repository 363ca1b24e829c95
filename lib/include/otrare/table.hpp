#pragma once

#include <cstddef>
#include <string_view>
#include <vector>

// The bulk of a text table, in UTF-8. Whatever is unusual is left to a slower reader, which knows all the
// variants.
namespace otrare::table {

// The cell of rank `index`, if the line is plainly a row of `width` filled cells and that one begins as a
// number does; else an empty view. The separator " " is any run of spaces and tabs.
std::string_view usual_cell(std::string_view line, std::string_view separator, std::size_t width,
                            std::size_t index);

// The rank of the first cell of each form. Cells have one form if they differ only by digits, leading zeros
// aside: they then read as numbers under the same decimal marks.
std::vector<std::size_t> exemplars(const std::vector<std::string_view>& cells);

}  // namespace otrare::table
