#include "otrare/table.hpp"

#include <algorithm>
#include <string>
#include <unordered_set>

#include "otrare/require.hpp"

namespace otrare::table {
namespace {

bool is_digit(char c) { return c >= '0' && c <= '9'; }
bool is_letter(char c) { return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z'); }
bool is_blank(char c) { return c == ' ' || c == '\t'; }

std::string_view trimmed(std::string_view text, bool with_tabs) {
  const auto is_cut = [=](char c) { return with_tabs ? is_blank(c) : c == ' '; };
  while (!text.empty() && is_cut(text.front())) text.remove_prefix(1);
  while (!text.empty() && is_cut(text.back())) text.remove_suffix(1);
  return text;
}

bool is_plain_number(std::string_view cell) {
  const std::size_t first = cell.front() == '+' || cell.front() == '-';
  return first < cell.size() && is_digit(cell[first]) && (is_digit(cell.back()) || cell.back() == '.');
}

}  // namespace

std::string_view usual_cell(std::string_view line, std::string_view separator, std::size_t width,
                            std::size_t index) {
  require(index < width && !separator.empty(), "a row needs a separator, and a cell within its width");
  const bool by_blanks = separator == " ";
  line = trimmed(line, by_blanks);
  // A comment begins with another sign, and quotes may hide a separator.
  if (line.empty() || line.find('"') != line.npos) return {};
  if (const char c = line.front(); !is_digit(c) && !is_letter(c) && c != '+' && c != '-') return {};
  std::string_view found;
  for (std::size_t rank = 0; rank < width; ++rank) {
    const std::size_t end = by_blanks ? std::find_if(line.begin(), line.end(), is_blank) - line.begin()
                                      : std::min(line.find(separator), line.size());
    const std::string_view cell = trimmed(line.substr(0, end), false);
    if (cell.empty() || (end == line.size()) != (rank + 1 == width)) return {};
    if (rank == index) found = cell;
    line = trimmed(line.substr(std::min(end + separator.size(), line.size())), by_blanks);
  }
  return is_plain_number(found) ? found : std::string_view();
}

std::vector<std::size_t> exemplars(const std::vector<std::string_view>& cells) {
  std::unordered_set<std::string> seen;
  std::vector<std::size_t> ranks;
  std::string form;
  for (std::size_t rank = 0; rank < cells.size(); ++rank) {
    form = cells[rank];
    bool is_leading = true;
    for (char& c : form) {
      if (!is_digit(c)) continue;
      if (c != '0' || !is_leading) c = '1';
      is_leading = false;
    }
    if (seen.insert(form).second) ranks.push_back(rank);
  }
  return ranks;
}

}  // namespace otrare::table
