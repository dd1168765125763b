// How a schedule fails.
#pragma once

namespace explorer {

/// Prints the fault, what each thread was doing and the command that replays the schedule, and exits with status 1.
[[noreturn]] [[gnu::format(printf, 1, 2)]] void fail(const char* format, ...);

/// Whether this is the fault that `--plant` chose. Only the patched copies of the headers ask.
bool planted(const char* fault);

}  // namespace explorer
