// The whole freestanding library.
#pragma once

#include <kmem/allocator.hpp>
#include <kmem/heap/heap.hpp>
#include <kmem/heap/leaks.hpp>
#include <kmem/heap/statistics.hpp>
#include <kmem/heap/walk.hpp>
#include <kmem/object_cache.hpp>
#include <kmem/source/slab.hpp>
#include <kmem/source/umem.hpp>
