#pragma once

#include <cstring>
#include <kmem/hosted.hpp>
#include <kmem/kmem.hpp>

#include "expect.h"

KMEM_EXTERN_HOSTED_HEAP(kmem::hosted::options)

using kmem::hosted::default_heap;
using ordinary = kmem::slab_source<kmem::hosted::default_heap>;

inline constexpr kmem::request not_sleeping{.up_to = kmem::effort::flush, .may_fail = true};

void use_debugging();
void use_heap();
void use_policies();
void use_port();
void use_typed();
