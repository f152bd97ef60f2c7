/* Makes every thread of a program slower, as on slow cores. Load it with LD_PRELOAD, and set TIMES_SLOWER.
 *
 * After each slice of work a thread spins, with whatever locks it holds, until the work has taken that many
 * times as long. The kernel's work for the thread counts too. A control group's quota cannot do this: it stops
 * a whole process, and for longer than the force pad can wait.
 */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <fcntl.h>
#include <linux/perf_event.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#define SLICE_NS 50000
#define SLICE_SIGNAL SIGURG

static double times_slower;
static __thread __attribute__((tls_model("initial-exec"))) long paid_until_ns;

static long worked_ns(void) {
    struct timespec now;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &now);
    return now.tv_sec * 1000000000L + now.tv_nsec;
}

static void start_a_slice(int clock_descriptor) {
    ioctl(clock_descriptor, PERF_EVENT_IOC_REFRESH, 1);
    paid_until_ns = worked_ns();
}

static void pay_for_the_slice(int signal_number, siginfo_t *from, void *context) {
    long now_ns = worked_ns(), until_ns = now_ns + (now_ns - paid_until_ns) * (times_slower - 1);
    while (worked_ns() < until_ns) {
    }
    start_a_slice(from->si_fd);
}

/* The task clock runs only while this thread does, so a thread that waits is never woken. */
static int slow_this_thread(void) {
    struct perf_event_attr clock = {
        .size = sizeof clock,
        .type = PERF_TYPE_SOFTWARE,
        .config = PERF_COUNT_SW_TASK_CLOCK,
        .sample_period = SLICE_NS,
        .exclude_kernel = 1,
        .disabled = 1,
    };
    struct f_owner_ex owner = {F_OWNER_TID, gettid()};
    int descriptor = syscall(SYS_perf_event_open, &clock, 0, -1, -1, PERF_FLAG_FD_CLOEXEC);
    if (descriptor < 0) {
        perror("slow_cores: perf_event_open");
        _exit(1);
    }
    fcntl(descriptor, F_SETOWN_EX, &owner);
    fcntl(descriptor, F_SETSIG, SLICE_SIGNAL);
    fcntl(descriptor, F_SETFL, O_ASYNC);
    start_a_slice(descriptor);
    return descriptor;
}

static void slow_the_child(void) { slow_this_thread(); }

__attribute__((constructor)) static void slow_the_program(void) {
    struct sigaction action = {.sa_sigaction = pay_for_the_slice, .sa_flags = SA_RESTART | SA_SIGINFO};
    times_slower = atof(getenv("TIMES_SLOWER"));
    sigaction(SLICE_SIGNAL, &action, NULL);
    pthread_atfork(NULL, NULL, slow_the_child);
    slow_this_thread();
}

struct work {
    void *(*function)(void *);
    void *argument;
};

static void *work_slowly(void *given) {
    struct work work = *(struct work *)given;
    free(given);
    int descriptor = slow_this_thread();
    void *result = work.function(work.argument);
    close(descriptor);
    return result;
}

int pthread_create(pthread_t *thread, const pthread_attr_t *kind, void *(*function)(void *), void *argument) {
    __typeof__(pthread_create) *real = dlsym(RTLD_NEXT, "pthread_create");
    struct work *work = malloc(sizeof *work);
    *work = (struct work){function, argument};
    return real(thread, kind, work_slowly, work);
}
