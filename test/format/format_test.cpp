#include <doctest/doctest.h>

#include <climits>
#include <random>

#include "compare.hpp"

namespace {

template <class... Arguments>
std::string printed(const char* format, Arguments... arguments) {
  char buffer[64];
  test::ours(buffer, sizeof buffer, format, arguments...);
  return buffer;
}

}  // namespace

TEST_CASE("the formatter agrees with snprintf on generated formats") {
  std::mt19937 random(1);
  uint8_t choices[48];
  for (int round = 0; round < 100000; ++round) {
    for (uint8_t& choice : choices) choice = static_cast<uint8_t>(random());
    REQUIRE(test::comparison(choices).difference() == "");
  }
}

TEST_CASE("pointers and null strings") {
  CHECK(printed("%p %8p|%-6p|", nullptr, reinterpret_cast<void*>(0xabc), reinterpret_cast<void*>(1)) ==
        "0x0    0xabc|0x1   |");
  CHECK(printed("%s %.2s", nullptr, nullptr) == "(null) (n");
}

TEST_CASE("from a conversion that it does not have, the format is copied and no argument is read") {
  int untouched = 5;
  CHECK(printed("%d %n %s", 1, &untouched, "a") == "1 %n %s");
  CHECK(untouched == 5);
  CHECK(printed("%.2f %s", 1.5, "a") == "%.2f %s");
  CHECK(printed("%ls %s", L"wide", "a") == "%ls %s");
  CHECK(printed("100%") == "100%");
  CHECK(printed("%-08.3l") == "%-08.3l");
}

TEST_CASE("huge widths are counted, and nothing is written past the buffer") {
  char buffer[] = "???????";
  CHECK(test::ours(buffer, 4, "%*d", INT_MIN, 7) == size_t{INT_MAX} + 1);
  CHECK(std::string(buffer, 7) == std::string("7  \0???", 7));
  CHECK(test::ours(nullptr, 0, "%99999999999999999999d", 7) == INT_MAX);
  CHECK(test::ours(nullptr, 0, "%2147483640d", 7) == 2147483640);
}
