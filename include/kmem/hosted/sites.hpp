#pragma once

#include <link.h>

#include <kmem/hosted/system.hpp>
#include <kmem/platform/report.hpp>

namespace kmem::detail {

/// Writes a return address as FILE+0xOFFSET, which `addr2line -ie FILE OFFSET` turns into the line of the call.
KMEM_COLD inline void describe_site(const void* site, char* buffer, size_t size) noexcept {
  struct search {
    uintptr_t address;
    const char* file;
  } found{address_of(site) - 1, nullptr};

  const keep_errno kept;
  dl_iterate_phdr(
      [](dl_phdr_info* object, size_t, void* argument) {
        auto& s = *static_cast<search*>(argument);
        for (const auto* part = object->dlpi_phdr; part != object->dlpi_phdr + object->dlpi_phnum; ++part) {
          if (part->p_type != PT_LOAD || s.address - object->dlpi_addr - part->p_vaddr >= part->p_memsz) continue;
          s = {s.address - object->dlpi_addr, object->dlpi_name};
          return 1;
        }
        return 0;
      },
      &found);

  char program[256] = {};
  if (found.file != nullptr && found.file[0] == '\0' && readlink("/proc/self/exe", program, sizeof program - 1) > 0) {
    found.file = program;
  }
  line<process, 288> text;
  found.file != nullptr ? text.add("%s+0x%zx", found.file, size_t{found.address}) : text.add("%p", site);
  const size_t length = lesser(strlen(text.text()), size - 1);
  memcpy(buffer, text.text(), length);
  buffer[length] = '\0';
}

}  // namespace kmem::detail
