// Released under this path.
#pragma once

#include <kmem/inspect/leaks.hpp>
