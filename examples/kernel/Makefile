# Builds kernel.elf in the current folder.

here := $(dir $(lastword $(MAKEFILE_LIST)))
kmem := $(here)../../include
vpath %.S $(here)
vpath %.c $(here)
vpath %.cpp $(here)

CC := clang-19
CXX := clang++-19
CPPFLAGS := --target=riscv64-unknown-elf -march=rv64imac -mabi=lp64 -mcmodel=medany -ffreestanding -nostdlibinc -MMD -MP \
            -I$(kmem) -I$(kmem)/kmem/compat/illumos
CFLAGS := -O2 -Wall -Wextra -Wshadow -Wconversion -Werror
CXXFLAGS := $(CFLAGS) -std=c++20 -nostdinc++ -fno-exceptions -fno-rtti

objects := boot.o machine.o string.o device_tree.o scheduler.o reaper.o main.o \
           conformance.o checks.o pressure_checks.o node_checks.o driver.o

# No compiler runtime is linked, so a call to one is an error.
kernel.elf: $(objects) $(here)link.ld
	ld.lld-19 -T $(here)link.ld -o $@ $(objects)

$(objects): $(here)Makefile
-include $(objects:.o=.d)
