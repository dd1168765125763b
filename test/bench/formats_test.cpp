// kmem's own format, and the text of ftrace, trace-cmd and perf.

#include <doctest/doctest.h>

#include <algorithm>
#include <string>

#include "reading.hpp"

namespace {

using trace::action;

trace::recording sample(const std::string& name) { return trace::read(KMEM_SAMPLES "/" + name + ".txt.xz"); }

long count(const trace::recording& recording, action what) {
  return std::ranges::count(recording.events, what, &trace::event::what);
}

long allocations(const trace::recording& recording) {
  return count(recording, action::allocate) + count(recording, action::allocate_zeroed);
}

std::string kmalloc(const std::string& address, const std::string& size, const std::string& flags = "GFP_KERNEL") {
  return "sh-7 [001] ..... 2.5: kmalloc: call_site=f+0x1/0x2 ptr=" + address + " bytes_req=" + size +
         " bytes_alloc=64 gfp_flags=" + flags + " node=-1\n";
}

std::string kfree(const std::string& address) {
  return "sh-7 [000] ..... 2.6: kfree: call_site=f+0x1/0x2 ptr=" + address + "\n";
}

}  // namespace

TEST_CASE("the shipped traces, which have no version line, open") {
  const auto files = trace::read(KMEM_TRACES "/files.trace.xz");
  CHECK(files.events.size() == 224'573);
  CHECK(allocations(files) == 118'800);
  CHECK(files.odd == trace::oddities{});
  CHECK(trace::read(KMEM_TRACES "/net.trace.xz").events.size() == 268'791);
}

TEST_CASE("version 1 is read field by field, and written back") {
  auto recording = read_bytes(
      "kmem-trace 1\n# comment\n\n a\t3  700 64 s\na 0 9 100 nz # why\nf 1 700\na 65535 16777215 1073741824 n\n");
  const std::vector<trace::event> expected = {{0, 64, 3, action::allocate, true},
                                              {1, 100, 0, action::allocate_zeroed, false},
                                              {0, 64, 1, action::free, false},
                                              {0, 1 << 30, 65'535, action::allocate, false}};
  CHECK(recording.events == expected);
  CHECK(recording.slots == 2);
  CHECK(recording.peak_bytes == (1 << 30) + 100);
  CHECK(written(recording) == "kmem-trace 1\na 3 0 64 s\na 0 1 100 nz\nf 1 0\na 65535 0 1073741824 n\n");

  trace::free_leftovers(recording);
  CHECK(written(recording).ends_with(" n\nf 65535 0\nf 0 1\n"));
}

TEST_CASE("headers, older blocks and empty blocks are counted") {
  const auto recording = read_bytes("My trace\nop cpu slot size flags\nf 0 5\na 0 1 0 s\nf 0 1\na 0 5 8 s\n");
  CHECK(recording.events.size() == 1);
  CHECK(trace::describe(recording) ==
        "1 allocations and 0 frees; at most 1 blocks and 8 bytes live\n"
        "  frees of blocks from before the recording, or whose allocation was not traced, left out: 1\n"
        "  allocations of size 0, left out: 1\n"
        "  frees of a null pointer or of size 0, left out: 1\n"
        "  lines before the first event, skipped as a header: 2\n");
}

TEST_CASE("a malformed line gets its file, number and cause") {
  const std::pair<std::string, std::string> cases[] = {
      {"kmem-trace 2\na 0 0 8 s", "t:1: the trace has format version '2'; this reader knows version 1"},
      {"kmem-trace", "t:1: 'kmem-trace' must be followed by a version"},
      {"x 0 0 8 s\na 0 0 8 s", "t:1: an event begins with 'a' or 'f', not 'x'"},
      {"a 0 0 8 s\n\x1b]0;end", "t:2: an event begins with 'a' or 'f', not '?]0;end'"},
      {"a 0 0 8", "t:1: expected 'a CPU SLOT SIZE FLAGS', but found 4 fields"},
      {"a 0 0 8 s\nf 0 0 8", "t:2: expected 'f CPU SLOT', but found 4 fields"},
      {"a 0 0 -8 s", "t:1: the size '-8' is not an unsigned decimal number"},
      {"a 0 0 1,024 s", "t:1: the size '1,024' is not an unsigned decimal number"},
      {"a 0 0 1073741825 s", "t:1: the size '1073741825' is above the limit of 1073741824"},
      {"a 0 0 18446744073709551624 s", "t:1: the size '18446744073709551624' is above the limit of 1073741824"},
      {"a 0 16777216 8 s", "t:1: the slot '16777216' is above the limit of 16777215"},
      {"a 65536 0 8 s", "t:1: the CPU '65536' is above the limit of 65535"},
      {"a 0 0 8 z", "t:1: the flags 'z' are none of s, sz, n and nz"},
      {"a 0 0 8 s\n\na 0 0 8 s", "t:3: slot 0 already holds a block"},
      {"a 0 0 8 s\nf 0 0\nf 0 0", "t:3: slot 0 is freed twice"},
      {"\na,0,0,8,s",
       "t: not a trace in kmem's format, or from ftrace, trace-cmd or perf script: line 2 is 'a,0,0,8,s'"},
      {"# nothing\n", "t: there is no allocation to replay; record kmem:kmalloc and kmem:kmem_cache_alloc"},
      {kmalloc("f0", "8") + "sh-7 [0", "t:2: not a line of ftrace, trace-cmd or perf script: 'sh-7 [0'"},
      {"sh-7 [000] 2.6: kmalloc: ptr=f0", "t:1: the event has no 'bytes_req=' field"},
      {kmalloc("0xzz", "8"), "t:1: the address '0xzz' is not a hexadecimal number"},
      {kmalloc("f0", "8", "3264"),
       "t:1: the flags '3264' are not GFP_ names; print the trace without raw fields (trace-cmd's -R)"},
  };
  for (const auto& [text, message] : cases) CHECK(refusal(text) == message);
}

// The expected counts were taken from the samples' text with awk.
TEST_CASE("ftrace and trace-cmd give the same events for one buffer") {
  const auto ftrace = sample("ftrace");
  CHECK(allocations(ftrace) == 497);
  CHECK(count(ftrace, action::allocate_zeroed) == 82);
  CHECK(count(ftrace, action::free) == 322);
  CHECK(ftrace.events[0] == trace::event{0, 6208, 0, action::allocate, true});
  CHECK(ftrace.odd == trace::oddities{.early_frees = 11, .empty_frees = 76});
  CHECK(sample("trace-cmd").events == ftrace.events);
}

TEST_CASE("perf script is read, with or without stacks") {
  const auto perf = sample("perf");
  CHECK(allocations(perf) == 414);
  CHECK(count(perf, action::allocate_zeroed) == 62);
  CHECK(count(perf, action::free) == 321);
  CHECK(perf.odd == trace::oddities{.early_frees = 530, .empty_frees = 244});

  const auto stacks = sample("perf-stacks");
  CHECK(allocations(stacks) == 48);
  CHECK(stacks.odd == trace::oddities{.early_frees = 12, .empty_frees = 8});
}

TEST_CASE("each recorder's report of lost events is counted") {
  CHECK(sample("ftrace-overrun").odd.lost_events == 807 - 270);
  CHECK(sample("trace-cmd-overrun").odd.lost_events == 156 + 381);
  CHECK(sample("trace-pipe-overrun").odd.lost_events == 301 + 229);
  const auto perf = sample("perf-overrun");
  CHECK(perf.odd.lost_events == 439);
  CHECK(perf.odd.missed_frees == 9);
  CHECK(perf.odd.other_events == 821);
  CHECK(read_bytes("CPU:0 [EVENTS DROPPED]\nCPU:1 [LOST EVENTS]\n" + kmalloc("f0", "8")).odd.uncounted_gaps == 2);
}

// Each folder holds one overrun buffer, which has events of another kind too.
TEST_CASE("every style with a CPU column gives the same events and losses") {
  for (const auto& [kernel, lost] :
       {std::pair<std::string, std::uint64_t>{"linux-6.1/", 828 - 227}, {"linux-6.12/", 892 - 293}}) {
    const auto plain = sample(kernel + "plain");
    CHECK(plain.odd.lost_events == lost);
    CHECK(plain.odd.other_events > 0);
    CHECK(std::ranges::count(plain.events, 0, &trace::event::cpu) > 0);
    CHECK(std::ranges::count(plain.events, 1, &trace::event::cpu) > 0);
    for (const std::string style : {"latency", "verbose"}) {
      CAPTURE(kernel + style);
      CHECK(sample(kernel + style).events == plain.events);
      CHECK(sample(kernel + style).odd == plain.odd);
    }
    CHECK(sample(kernel + "report-l").events == sample(kernel + "report").events);
    CHECK(sample(kernel + "report-l").odd == sample(kernel + "report").odd);
  }
  CHECK(sample("linux-6.12/report-l").events == sample("linux-6.12/plain").events);
}

TEST_CASE("the latency format's CPU is found beside any flags, delay mark or task") {
  for (const std::string columns :
       {"sh-7 12..... 5us :", "sh-7 12d.h1. 5us!:", "[3] x-7 12dNs2 5us+:", "9d...-7 12b.... 5:",
        "sh-7 12D.Z.. 2.500000:", "sh 7 12 1 00000000 00000001 [00000034] 0.052ms (+0.001ms):"}) {
    CAPTURE(columns);
    const auto recording = read_bytes(columns + " kmalloc: ptr=f0 bytes_req=8 gfp_flags=GFP_ATOMIC");
    CHECK(written(recording) == "kmem-trace 1\na 12 0 8 n\n");
    CHECK(recording.odd == trace::oddities{});
  }
}

TEST_CASE("events with no CPU, and a loss with no header, are reported") {
  const auto bare = sample("linux-6.12/bare"), plain = sample("linux-6.12/plain");
  CHECK(bare.events.size() == plain.events.size());
  CHECK(bare.odd.without_cpu == 293 - plain.odd.other_events);
  CHECK(bare.odd.uncounted_gaps == 1);
  CHECK(trace::describe(bare).find("taken to be on CPU 0") != std::string::npos);
}

TEST_CASE("the empty flags of Linux 6.1 are read as GFP_KERNEL, and reported") {
  const auto plain = sample("linux-6.1/plain");
  auto expected = sample("linux-6.1/report");
  CHECK(expected.odd.without_flags == 0);
  for (trace::event& e : expected.events) {
    if (e.what != action::free) e = {e.slot, e.size, e.cpu, action::allocate, true};
  }
  CHECK(plain.events == expected.events);
  CHECK(plain.odd.without_flags == allocations(plain));
  CHECK(trace::describe(plain).find("taken to be GFP_KERNEL") != std::string::npos);
}

TEST_CASE("styles that lack the flags' names are refused by name") {
  const std::pair<std::string, const char*> cases[] = {
      {"fields", "options/fields"}, {"raw", "options/raw"}, {"hex", "options/hex"}, {"report-R", "trace-cmd's -R"}};
  for (const auto& refused : cases)
    CHECK_THROWS_WITH(sample("linux-6.12/" + refused.first), doctest::Contains(refused.second));
}

TEST_CASE("colour codes are skipped") {
  const std::string coloured =
      "\x1b[32msh-7\x1b(B\x1b[m [\x1b[1;33m003\x1b[0m] 2.5: \x1b[01;31m\x1b[Kkmalloc\x1b[m\x1b[K: ptr=f0 bytes_req=8 "
      "gfp_flags=GFP_KERNEL\x1b[0m\n\x1b[0m\n";
  CHECK(written(read_bytes(coloured)) == "kmem-trace 1\na 3 0 8 s\n");
  CHECK(written(read_bytes("\x1b[38:5:2ma 3 0 8 s\x1b[0m")) == "kmem-trace 1\na 3 0 8 s\n");
}

TEST_CASE("addresses that the kernel hid are refused with the remedy") {
  CHECK_THROWS_WITH(sample("ftrace-hashed"), KMEM_SAMPLES
                    "/ftrace-hashed.txt.xz:13: the kernel hid the address as '(____ptrval____)'; write 0 to "
                    "options/hash-ptr and print it again");
}

TEST_CASE("failed, empty and unfreed allocations are counted") {
  const auto recording =
      read_bytes(kmalloc("0000000000000000", "99999999999") + kmalloc("(nil)", "8") + kfree("0x10") +
                 kmalloc("5ca1ab1e", "0") + kfree("5ca1ab1e") + kfree("     (null)") + kmalloc("f0", "8") +
                 " => do_exit\n" + kmalloc("0xf0", "24") + kfree("f0") + kfree("f0"));
  CHECK(written(recording) == "kmem-trace 1\na 1 0 8 s\nf 1 0\na 1 0 24 s\nf 0 0\n");
  CHECK(recording.odd ==
        trace::oddities{
            .early_frees = 1, .missed_frees = 1, .failed_allocations = 2, .empty_allocations = 1, .empty_frees = 3});
}

TEST_CASE("GFP flags decide sleeping and zeroing") {
  const std::pair<std::string, std::string> cases[] = {
      {"GFP_KERNEL_ACCOUNT|__GFP_ZERO", "sz"},
      {"GFP_NOFS|0x4000000", "s"},
      {"__GFP_IO|__GFP_DIRECT_RECLAIM", "s"},
      {"GFP_ATOMIC|GFP_ZERO", "nz"},
      {"GFP_NOWAIT|__GFP_RECLAIMABLE|__GFP_ZEROTAGS", "n"},
      {"__GFP_IO|__GFP_FS|__GFP_KSWAPD_RECLAIM", "n"},
      {"none", "n"},
  };
  for (const auto& [flags, letters] : cases) {
    CHECK(written(read_bytes(kmalloc("f0", "8", flags))) == "kmem-trace 1\na 1 0 8 " + letters + "\n");
  }
}

TEST_CASE("the name of a task may look like anything") {
  for (const std::string task : {"a", "f 0 1", "Web Content", "[7]", "kworker/0:1", "12:"}) {
    CAPTURE(task);
    const std::string line = "  " + task + " 183 [003] 20.3: kmem:kmalloc: ptr=0xf0 bytes_req=8 gfp_flags=GFP_NOIO";
    CHECK(written(read_bytes(line)) == "kmem-trace 1\na 3 0 8 s\n");
  }
}
