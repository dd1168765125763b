/* Names that some kernel defines as macros. Any use of one becomes a syntax error. */
/* clang-format off */
#undef linux
#undef unix
#undef assert
#undef errno

#define min(...) @
#define max(...) @
#define clamp(...) @
#define swap(...) @
#define abs(...) @
#define panic(...) @
#define likely(...) @
#define unlikely(...) @
#define barrier(...) @
#define mb(...) @
#define rmb(...) @
#define wmb(...) @
#define assert(...) @
#define BUG(...) @
#define WARN(...) @
#define ALIGN(...) @
#define MIN(...) @
#define MAX(...) @
#define ASSERT(...) @
#define VERIFY(...) @
#define roundup(...) @
#define rounddown(...) @
#define round_up(...) @
#define round_down(...) @
#define howmany(...) @
#define powerof2(...) @
#define isset(...) @
#define setbit(...) @
#define major(...) @
#define minor(...) @
#define container_of(...) @
#define cpu_relax(...) @
#define xchg(...) @
#define cmpxchg(...) @
#define ffs(...) @
#define fls(...) @
#define ilog2(...) @
#define page_address(...) @
#define free_page(...) @
#define alloc_page(...) @
#define virt_to_page(...) @
#define spin_lock_init(...) @
#define spin_lock_irqsave(...) @
#define mutex_init(...) @
#define list_entry(...) @
#define wait_event(...) @
#define wake_up(...) @
#define in_interrupt(...) @
#define printk(...) @
#define printf(...) @
#define BIT(...) @

#define current @
#define linux @
#define unix @
#undef i386
#define i386 @
#define sun @
#define curthread @
#define curcpu @
#define curproc @
#define CPU @
#define jiffies @
#define hz @
#define errno @
#define noinline @
#define fallthrough @
#define notrace @
#define asmlinkage @
#define __packed @
#define __cold @
#define __init @
#define __user @
#define __weak @
#define __pure @
#define __used @
#define __unused @
#define __aligned @
#define __must_check @
#define PAGE_SIZE @
#define PAGE_SHIFT @
#define PAGE_MASK @
#define PAGESIZE @
#define NBBY @
#define HZ @
#define DEBUG @
#define TRUE @
#define FALSE @
