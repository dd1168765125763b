// Runs code in a child process, for the tests of panics and of what needs a fresh heap.
#pragma once

#include <doctest/doctest.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include <csignal>
#include <cstdio>
#include <functional>
#include <initializer_list>
#include <string>

namespace test {

struct outcome {
  int status = 0;
  std::string output;  // standard output and standard error

  bool succeeded() const { return WIFEXITED(status) && WEXITSTATUS(status) == 0; }
  bool aborted() const { return WIFSIGNALED(status) && WTERMSIG(status) == SIGABRT; }
  bool says(const std::string& text) const { return output.find(text) != std::string::npos; }
};

/// A child that hangs is ended after `seconds`. doctest's assertions do not reach the parent from there: use `expect`.
inline outcome in_child(const std::function<void()>& code, unsigned seconds = 300) {
  int ends[2];
  REQUIRE(pipe(ends) == 0);
  std::fflush(nullptr);
  const pid_t child = fork();
  REQUIRE(child >= 0);
  if (child == 0) {
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    const rlimit no_core{0, 0};
    setrlimit(RLIMIT_CORE, &no_core);
    for (const int number : {SIGABRT, SIGSEGV, SIGALRM}) std::signal(number, SIG_DFL);
    dup2(ends[1], STDOUT_FILENO);
    dup2(ends[1], STDERR_FILENO);
    alarm(seconds);
    code();
    std::fflush(nullptr);
    _exit(0);
  }
  close(ends[1]);
  outcome result;
  char buffer[4096];
  for (ssize_t n = 0; (n = read(ends[0], buffer, sizeof buffer)) > 0;)
    result.output.append(buffer, static_cast<size_t>(n));
  close(ends[0]);
  REQUIRE(waitpid(child, &result.status, 0) == child);
  return result;
}

/// An assertion for a child.
inline void expect(bool condition, const char* file = __builtin_FILE(), int line = __builtin_LINE()) {
  if (condition) return;
  std::fprintf(stderr, "%s:%d: expectation failed\n", file, line);
  _exit(1);
}

inline outcome check_succeeds(const std::function<void()>& code) {
  outcome result = in_child(code);
  CHECK_MESSAGE(result.succeeded(), "status ", result.status, ": ", result.output);
  return result;
}

/// Checks that `code` panics with a line that starts with "kmem: " and holds all of `parts`.
inline outcome check_panics(const std::function<void()>& code, std::initializer_list<std::string> parts) {
  outcome result = in_child(code);
  INFO("status ", result.status, ": ", result.output);
  CHECK(result.aborted());
  CHECK((result.output.starts_with("kmem: ") || result.says("\nkmem: ")));
  for (const std::string& part : parts) CHECK_MESSAGE(result.says(part), part);
  return result;
}

}  // namespace test
