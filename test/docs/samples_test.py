"""Shows that samples.py finds what it should."""

import tempfile
import unittest
from pathlib import Path

import samples


def faults(text: str, name: str = "page.md") -> str:
    with tempfile.TemporaryDirectory() as folder:
        page = Path(folder, name)
        page.write_text(text)
        return "".join(samples.fault_in(page, block) or "" for block in samples.blocks_in(page))


class Samples(unittest.TestCase):
    def test_an_error_names_the_line_of_the_page(self) -> None:
        self.assertIn("page.md:4:", faults("- item\n  ```cpp\n  int a;\n  int b = c;\n  ```\n"))

    def test_blocks_share_nothing(self) -> None:
        self.assertEqual("", faults("```cpp\nint a;\n```\n```cpp\nlong a;\n```\n```text\nint (\n```\n"))

    def test_a_c_block_gets_the_dialect_of_its_page(self) -> None:
        sample = "```c\n#include <sys/kmem.h>\nvoid* f(void) { return kmem_intr_alloc(1, KM_SLEEP); }\n```\n"
        self.assertEqual("", faults(sample, "netbsd.md"))
        self.assertIn("kmem_intr_alloc", faults(sample))

    def test_no_block_escapes(self) -> None:
        self.assertIn("label", faults("```c++\nint a;\n```\n"))
        self.assertIn("label", faults("```\nint a;\n```\n"))
        self.assertIn("never closed", faults("```cpp\nint a;\n"))


if __name__ == "__main__":
    unittest.main()
