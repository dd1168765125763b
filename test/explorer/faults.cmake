# The planted faults: plant(NAME HEADER ANCHOR CODE SYMPTOM [OPTION...]). CODE goes in front of ANCHOR in a copy of the
# header, with ON standing for whether --plant chose this fault. SYMPTOM matches the failures that count as catching it.
# The explorer runs with the OPTIONs.

set(asleep "lost wake-up")
set(race "data race")
set(damage "${race}|handed out twice|corruption|leak|is destroyed with|crash|panic|gives null|lost wake-up")

# These scenarios have symptoms of their own.
set(others --skip driver-lock --skip bystander --skip queued-destructors)

plant(dropped-wake heap/core.hpp "if ((work & due::wake_waiters) != 0)" "if (!ON)" "${asleep}" ${others})
plant(dropped-turn pressure/waiting.hpp "queue.pass_turn(core_, waiter_, true)" "if (!ON)" "${asleep}" ${others})
plant(dropped-fence cache/cpu_set.hpp "P::fence_cpus()" "if (!ON)" "${damage}" ${others})
plant(dropped-raid-fence cache/cpu_set.hpp "P::try_fence_cpus()" "ON ||" "${damage}" --scenario idle-cpus)
plant(busy-cleared-early cache/cpu_set.hpp "void* p = b.pop()" "ON ? leave(cpu) : void();" "${damage}" ${others})
plant(busy-not-awaited cache/cpu_set.hpp "for (unsigned turn = 0;" "if (!ON)" "${damage}" ${others})
plant(claim-not-rechecked cache/section.hpp "if (cpu_.claimant.load() != nullptr ||" "if (!ON)" "${damage}" ${others})
plant(unbounded-wait platform/lock.hpp "hooks<P>::back_off(turn);" "if (ON) turn = 0;" "deadlock or livelock"
      --platform fenced --scenario driver-lock)
plant(deferred-run-dropped page/zone_pages.hpp "deferred_.push(a, run)" "if (!ON)" "leak|${asleep}" ${others})

# None of these three changes an instruction on x86.
plant(missing-acquire cache/cpu_set.hpp "cpu.busy.load() != 0; ++turn" "ON ? cpu.busy.load<relaxed>() != 0 :" "${race}" ${others})
plant(missing-release platform/lock.hpp "held_.store<release>(0)" "ON ? held_.store<relaxed>(0) :" "${race}"
      --scenario remote-frees)
plant(stale-sleepers platform/event.hpp "sleepers_.load() != 0" "ON ? sleepers_.load<relaxed>() != 0 :" "${asleep}" ${others})

# platforms.hpp has this one: where the heap means to mask interrupts, it only pins.
catches(unmasked-locks "deadlock or livelock" --platform both --scenario driver-lock)
