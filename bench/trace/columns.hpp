// The columns that a kernel's tracing tools print before an event's name:
//
//   cat-95 [001] d.h1. 2.707908:                                     ftrace, trace-cmd and perf; any may be missing
//   cat-95 1d.h1. 439446us+:                                         options/latency-format and trace-cmd report -l
//   cat 95 1 0 00000000 00000001 [002951eb] 439.485ms (+4.907ms):    the same with options/verbose
//
// The name of a task comes first and may look like anything, so they are read from the right.
#pragma once

#include <cstdint>
#include <optional>

#include "trace/words.hpp"

namespace trace::detail {

/// How many words at the end of `columns` give the time; 0 if they do not.
std::size_t time_words(words columns);

std::optional<std::uint64_t> cpu_of(words columns);

}  // namespace trace::detail
