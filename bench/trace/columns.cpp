#include "trace/columns.hpp"

#include "trace/trace.hpp"

namespace trace::detail {
namespace {

constexpr std::string_view digits = "0123456789";

/// What follows the number at the start of the word, if there is one.
std::optional<std::string_view> after_number(std::string_view word, std::string_view alphabet) {
  const std::size_t end = std::min(word.find_first_not_of(alphabet), word.size());
  return end == 0 ? std::nullopt : std::optional(word.substr(end));
}

bool is_verbose(words columns) { return columns.back().starts_with("(+") && columns.back().ends_with("):"); }

/// The CPU, and with no gap the flags, of which the first tells whether interrupts were off.
std::optional<std::string_view> latency_cpu(std::string_view word) {
  const auto flags = after_number(word, digits);
  if (!flags || flags->size() < 3 || !made_of(flags->substr(0, 1), ".dDbX")) return std::nullopt;
  return word.substr(0, word.size() - flags->size());
}

std::optional<std::string_view> cpu_column(words columns) {
  constexpr std::size_t verbose_columns = 7;
  const std::size_t time = time_words(columns);
  if (time != 0 && columns.size() > time) {
    if (is_verbose(columns) && columns.size() >= verbose_columns) return columns.last(verbose_columns).front();
    if (const auto cpu = latency_cpu(columns.last(time + 1).front())) return cpu;
  }
  for (auto word = columns.rbegin(); word != columns.rend(); ++word) {
    if (!word->starts_with('[') || !word->ends_with(']')) continue;
    if (const std::string_view inside = word->substr(1, word->size() - 2); is_decimal(inside)) return inside;
  }
  return std::nullopt;
}

}  // namespace

std::size_t time_words(words columns) {
  if (columns.empty()) return 0;
  if (is_verbose(columns)) return 1;
  // The latency format puts a mark for the delay between the unit and the colon, and the mark may be a space.
  if (columns.back() == ":") return columns.size() > 1 && after_number(columns.last(2).front(), digits) == "us" ? 2 : 0;
  const auto rest = after_number(columns.back(), "0123456789.");
  return rest && (rest == ":" || (rest->size() == 4 && rest->starts_with("us") && rest->ends_with(':'))) ? 1 : 0;
}

std::optional<std::uint64_t> cpu_of(words columns) {
  const auto column = cpu_column(columns);
  return column ? std::optional(number(*column, "the CPU", max_cpu)) : std::nullopt;
}

}  // namespace trace::detail
