#pragma once

#include <stdexcept>

namespace trace::detail {

/// A cause alone; `read` adds the file and the line.
struct fault : std::runtime_error {
  using std::runtime_error::runtime_error;
};

/// A fault of the file as a whole, for which a line number would mislead.
struct file_fault : fault {
  using fault::fault;
};

}  // namespace trace::detail
