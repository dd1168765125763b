// Released under this path.
#pragma once

#include <kmem/pressure/reclaimer.hpp>
