/* The thread that gives memory back: it calls `heap.maintain()` once a second, and when the heap asks. */
#ifndef REAPER_H
#define REAPER_H

#ifdef __cplusplus
extern "C" {
#endif

/* Returns 0, or a negative error number. */
int reaper_start(void);
void reaper_stop(void);

/* For any context but an NMI. */
void reaper_wake(void);

/* For the checks: how often it has run because it was asked, and a way to see what the heap does without it. */
unsigned reaper_wakeups(void);
void reaper_pause(void);
void reaper_resume(void);

#ifdef __cplusplus
}
#endif

#endif
