/* Threads and interrupts on every CPU, for the checks. */
#ifndef RIG_H
#define RIG_H

#include "shim.h"

#ifdef __cplusplus
extern "C" {
#endif

void rig_print(const char* line);
void rig_report(bool good, const char* name);

unsigned rig_cpus(void);
void rig_run_threads(unsigned count, void (*work)(void* argument, unsigned index), void* argument);

/* Has a timer on each CPU call the handler, in a hard or a soft interrupt. NULL stops the timers. */
void rig_set_hard_handler(void (*handler)(void*), void* argument);
void rig_set_soft_handler(void (*handler)(void*), void* argument);

#ifdef __cplusplus
}
#endif

#endif
