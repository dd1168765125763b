// The whole freestanding library.
#pragma once

// First, so that the error for a faulty port does not begin with a long trail of includes.
#include <kmem/platform/platform.hpp>

#include <kmem/allocator.hpp>
#include <kmem/heap/heap.hpp>
#include <kmem/inspect/leaks.hpp>
#include <kmem/inspect/statistics.hpp>
#include <kmem/inspect/walk.hpp>
#include <kmem/object_cache.hpp>
#include <kmem/reserve_pool.hpp>
#include <kmem/source/arena.hpp>
#include <kmem/source/check.hpp>
#include <kmem/source/fallback.hpp>
#include <kmem/source/growing_arena.hpp>
#include <kmem/source/heap.hpp>
#include <kmem/source/physical.hpp>
#include <kmem/source/placed.hpp>
#include <kmem/source/quota.hpp>
#include <kmem/source/recording.hpp>
#include <kmem/source/slab.hpp>
#include <kmem/source/umem.hpp>
#include <kmem/typed/buffer.hpp>
#include <kmem/typed/class_new.hpp>
#include <kmem/typed/create.hpp>
#include <kmem/typed/global_new.hpp>
#include <kmem/typed/owned.hpp>
