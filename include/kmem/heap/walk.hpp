// Released under this path.
#pragma once

#include <kmem/inspect/walk.hpp>
