/* What the module can do when it is loaded. Each prints lines that begin with "ok" or "FAIL". */
#ifndef JOBS_H
#define JOBS_H

void run_checks(void);

/* It leaves blocks in the caches and the reaper paused, so that only the shrinker can take them. */
void run_memory_checks(void);

/* For an idle system: anything else that needs memory meanwhile calls the OOM killer. */
void run_exhaustion(void);

/* Frees the blocks that it has kept, if it ran. */
void end_exhaustion(void);

/* Counts instructions against SLUB. `traces` are files in kmem's format. */
void run_race(char* const* traces, unsigned count);

#endif
