// The system calls of the hosted platform. All are safe in a signal handler, and leave errno as it was.
#pragma once

#include <linux/futex.h>
#include <linux/membarrier.h>
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/random.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <time.h>
#include <unistd.h>

#include <errno.h>

#include <kmem/platform/hooks.hpp>
#include <kmem/support/atomic.hpp>

// Neither model ever calls malloc. Only a shared object needs the second, which costs a load.
#if defined(__PIC__) && !defined(__PIE__)
#define KMEM_STATIC_TLS [[__gnu__::__tls_model__("initial-exec")]]
#else
#define KMEM_STATIC_TLS [[__gnu__::__tls_model__("local-exec")]]
#endif

namespace kmem::detail {

class keep_errno : immovable {
 public:
  ~keep_errno() { errno = saved_; }

 private:
  int saved_ = errno;
};

/// All but SIGSYS: a sandbox answers a system call with it, and the process dies if it is blocked then.
class no_signals : immovable {
 public:
  no_signals() noexcept {
    sigset_t all;
    sigfillset(&all);
    sigdelset(&all, SIGSYS);
    pthread_sigmask(SIG_BLOCK, &all, &saved_);
  }
  ~no_signals() { pthread_sigmask(SIG_SETMASK, &saved_, nullptr); }

 private:
  sigset_t saved_;
};

/// Around a call of the C library that is a cancellation point. The heap's own system calls go through `syscall`.
class no_cancellation : immovable {
 public:
  no_cancellation() noexcept { pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &saved_); }
  ~no_cancellation() { pthread_setcancelstate(saved_, nullptr); }

 private:
  int saved_ = PTHREAD_CANCEL_ENABLE;
};

/// The hooks that do not depend on a heap.
struct process {
  static inline thread_local constinit unsigned interrupt_depth KMEM_STATIC_TLS = 0;

  // A thread is a CPU of its own, and never leaves it.
  static void pin() noexcept {}
  static void unpin() noexcept {}

  static kmem::context context() noexcept { return interrupt_depth != 0 ? context::interrupt : context::thread; }
  static uintptr_t thread() noexcept { return address_of(&interrupt_depth); }

  /// Whoever is waited for may have been preempted, so spinning alone could burn a whole time slice.
  static void relax() noexcept {
    static thread_local constinit unsigned spins KMEM_STATIC_TLS = 0;
    if (++spins % 16 == 0) sched_yield();
#if defined(__x86_64__) || defined(__i386__)
    __builtin_ia32_pause();
#endif
  }

  /// A wait for a lock spins, and then naps, in which a preempted holder runs whatever its priority. Yielding would not
  /// let it. The naps come to 10 or 20 ms, which is more than a busy scheduler usually keeps a thread waiting.
  static constexpr unsigned spins_before_naps = 256;
  static constexpr unsigned max_spins = spins_before_naps + 160;

  static void back_off(unsigned turn) noexcept {
    if (turn >= spins_before_naps) return nap(50000);
#if defined(__x86_64__) || defined(__i386__)
    __builtin_ia32_pause();
#endif
  }

  static void nap(uint64_t nanoseconds) noexcept {
    const uint32_t word = 0;
    wait(&word, 0, nanoseconds);
  }

  static uint64_t now() noexcept {
    timespec t{};
    clock_gettime(CLOCK_MONOTONIC, &t);
    return static_cast<uint64_t>(t.tv_sec) * second + static_cast<uint64_t>(t.tv_nsec);
  }

  static void wait(const uint32_t* word, uint32_t seen, uint64_t timeout) noexcept {
    const keep_errno kept;
    // Longs, as the old call takes them whatever time_t is. Returning early is allowed.
    const long span[] = {static_cast<long>(lesser<uint64_t>(timeout / second, 3600)),
                         static_cast<long>(timeout % second)};
    syscall(SYS_futex, word, FUTEX_WAIT_PRIVATE, seen, span, nullptr, 0);
  }

  static void wake(const uint32_t* word) noexcept {
    const keep_errno kept;
    syscall(SYS_futex, word, FUTEX_WAKE_PRIVATE, INT32_MAX, nullptr, nullptr, 0);
  }

  /// Where `membarrier` is refused, no cache is published, and every call fences itself in the slow path.
  static inline constinit atomic<bool> has_membarrier;

  static void register_membarrier() noexcept {
    has_membarrier.store(syscall(SYS_membarrier, MEMBARRIER_CMD_REGISTER_PRIVATE_EXPEDITED, 0, 0) == 0 && membarrier());
  }

  static bool try_fence_cpus() noexcept {
    const keep_errno kept;
    static constinit atomic<bool> withdrawn;
    if (has_membarrier.load() && !membarrier()) {
      withdrawn.store(true);
      has_membarrier.store(false);
    }
    return !withdrawn.load();
  }

  static void fence_cpus() noexcept {
    if (try_fence_cpus()) return;
    // Refused after it was granted, by a new seccomp filter. Caches that are published already rely on it, and the
    // best that is left is to outlast two timer ticks, each of which is a fence on its CPU.
    const uint64_t end = now() + 25 * millisecond;
    for (uint64_t time = now(); time < end; time = now()) nap(end - time);
  }

  /// The 16 bytes that Linux gives each program serve where `getrandom` is refused, or has nothing yet.
  static uint64_t random_seed() noexcept {
    const keep_errno kept;
    uint64_t seed = 0;
    if (syscall(SYS_getrandom, &seed, sizeof seed, GRND_NONBLOCK) == sizeof seed) return seed;
    uint64_t given[2] = {};
    if (const auto address = getauxval(AT_RANDOM)) memcpy(given, reinterpret_cast<const void*>(address), sizeof given);
    return given[0] ^ given[1] ^ now();  // folded, since the C library's own secrets are the two halves
  }

  static void log(const char* text) noexcept {
    const keep_errno kept;
    const iovec parts[] = {{const_cast<char*>(text), strlen(text)}, {const_cast<char*>("\n"), 1}};
    while (syscall(SYS_writev, STDERR_FILENO, parts, 2) < 0 && errno == EINTR) continue;
  }

  [[noreturn]] static void fatal(const char* message) noexcept {
    log(message);
    abort();
  }

  /// Copies memory that may not be mapped.
  static bool peek(const void* from, void* to, size_t size) noexcept {
    const keep_errno kept;
    // Through a pipe, since sandboxes and emulators refuse process_vm_readv; and unseen by the sanitizers' wrappers.
    const no_cancellation uncancelled;
    int ends[2];
    if (pipe(ends) != 0) return false;
    const auto whole = static_cast<long>(size);
    const bool copied = syscall(SYS_write, ends[1], from, size) == whole && read(ends[0], to, size) == whole;
    close(ends[0]);
    close(ends[1]);
    return copied;
  }

 private:
  static constexpr uint64_t second = 1000000000;

  static bool membarrier() noexcept { return syscall(SYS_membarrier, MEMBARRIER_CMD_PRIVATE_EXPEDITED, 0, 0) == 0; }
};

}  // namespace kmem::detail
