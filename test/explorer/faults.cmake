# The planted faults: plant(NAME HEADER ANCHOR CODE SYMPTOM). CODE goes in front of ANCHOR in a copy of the header, with
# ON standing for whether --plant chose this fault. SYMPTOM matches the failures that count as catching it.

set(asleep "lost wake-up")
set(damage "handed out twice|corruption|leak|crash|panic|gives null|lost wake-up")

plant(dropped-wake heap/core.hpp "core.notify_waiters()" "if (!ON)" "${asleep}")
plant(dropped-baton heap/wait_queue.hpp "pass_baton(w)" "if (!ON)" "${asleep}")
plant(dropped-fence cache/cpu_set.hpp "P::fence_cpus()" "if (!ON)" "${damage}")
plant(busy-cleared-early cache/cpu_set.hpp "void* p = b.pop()" "ON ? leave(cpu) : void();" "${damage}")
plant(busy-not-awaited cache/cpu_set.hpp "while (cpu.busy.load()" "if (!ON)" "${damage}")
plant(stop-not-rechecked cache/cpu_access.hpp "if (cpus_.stopped())" "if (!ON)" "${damage}")
plant(interrupt-spins cache/cpu_access.hpp "this->locking_ = locking::attempt" "if (!ON)" "deadlock or livelock")
plant(deferred-run-dropped page/zone_pages.hpp "deferred_.push(run)" "if (!ON)" "leak|${asleep}")
