// Runs CUDA kernels on the host, for tests. It comes before the unmodified kernel source in one translation unit.
//
// Each thread of a block is a fiber that runs until it reaches a barrier or ends. The kernels are built with
// GCC's outlined address instrumentation, whose hooks are defined here: every load and store must fall in one of
// the launch's buffers, the block's shared memory or the thread's own stack.

#include <ucontext.h>

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <cstdio>
#include <cstring>
#include <numeric>
#include <random>
#include <string>
#include <type_traits>
#include <utility>
#include <vector>

#define HOST __attribute__((no_sanitize("kernel-address")))

struct Index {
    unsigned x;
};
static struct {
    Index thread, block, size;
} builtins;

#define threadIdx builtins.thread
#define blockIdx builtins.block
#define blockDim builtins.size
#define __global__
#define __device__
#define __shared__

constexpr int MOST_THREADS = 1024, STACK = 1 << 16, MOST_SHARED = 48 * 1024;
double tile[MOST_SHARED / 8];  // the kernels' `extern __shared__` array

struct Span {
    uintptr_t start, size;
};
enum State { FRESH, WAITING, DONE };

static struct {
    bool in_kernel;
    char fault[256];
    Span spans[40];
    int span_count, last_span, next, threads;
    int order[MOST_THREADS];
    State states[MOST_THREADS];
    int fiber_of[MOST_THREADS], current_fiber;
    ucontext_t scheduler, fibers[MOST_THREADS];
    void (*body)(void **);
    void **arguments;
} run;
static char stacks[MOST_THREADS][STACK];

HOST static void leave_kernel() {
    run.in_kernel = false;
    swapcontext(&run.fibers[run.current_fiber], &run.scheduler);
    run.in_kernel = true;
}

HOST static inline bool within(Span span, uintptr_t address, uintptr_t size) {
    return address >= span.start && address + size <= span.start + span.size;
}

HOST static void check(uintptr_t address, uintptr_t size, const char *access) {
    if (!run.in_kernel || within(run.spans[run.last_span], address, size)) return;
    if (within({(uintptr_t)&builtins, sizeof builtins}, address, size)) return;
    if (within({(uintptr_t)stacks[run.current_fiber], STACK}, address, size)) return;
    for (int n = 0; n < run.span_count; ++n)
        if (within(run.spans[n], address, size)) {
            run.last_span = n;
            return;
        }
    snprintf(run.fault, sizeof run.fault, "out-of-bounds %s in block %u, thread %u", access, blockIdx.x, threadIdx.x);
    leave_kernel();  // and is never resumed
}

#define HOOKS(size)                                                                             \
    extern "C" HOST void __asan_load##size##_noabort(void *p) { check((uintptr_t)p, size, "read"); } \
    extern "C" HOST void __asan_store##size##_noabort(void *p) { check((uintptr_t)p, size, "write"); }
HOOKS(1) HOOKS(2) HOOKS(4) HOOKS(8) HOOKS(16)
extern "C" HOST void __asan_loadN_noabort(void *p, long size) { check((uintptr_t)p, size, "read"); }
extern "C" HOST void __asan_storeN_noabort(void *p, long size) { check((uintptr_t)p, size, "write"); }
extern "C" HOST void __asan_handle_no_return() {}
extern "C" HOST void __asan_before_dynamic_init(const char *) {}
extern "C" HOST void __asan_after_dynamic_init() {}

HOST __attribute__((noinline)) static void __syncthreads() {
    run.states[threadIdx.x] = WAITING;
    leave_kernel();
}

// A fiber whose thread ends takes up the next fresh thread, which spares most context switches.
HOST static void fiber() {
    while (true) {
        run.body(run.arguments);
        run.states[threadIdx.x] = DONE;
        if (run.next == run.threads) break;
        threadIdx.x = run.order[run.next++];
        run.fiber_of[threadIdx.x] = run.current_fiber;
    }
    leave_kernel();
}

HOST static void resume(int thread) {
    threadIdx.x = thread;
    run.current_fiber = run.fiber_of[thread];
    swapcontext(&run.scheduler, &run.fibers[run.current_fiber]);
}

HOST static void run_block() {
    std::fill_n(run.states, run.threads, FRESH);
    run.next = 0;
    for (int used = 0; run.next < run.threads && !run.fault[0]; ++used) {
        const int thread = run.order[run.next++];
        run.fiber_of[thread] = used;
        getcontext(&run.fibers[used]);
        run.fibers[used].uc_stack = {stacks[used], 0, STACK};
        makecontext(&run.fibers[used], fiber, 0);
        resume(thread);
    }
    while (!run.fault[0]) {
        const int waiting = std::count(run.states, run.states + run.threads, WAITING);
        if (waiting == 0) return;
        if (waiting < run.threads)
            snprintf(run.fault, sizeof run.fault, "only %d threads of block %u reached a barrier", waiting, blockIdx.x);
        for (int n = 0; n < run.threads && !run.fault[0]; ++n) resume(run.order[n]);
    }
}

// Order 0 is ascending and 1 descending; any other is the seed of a shuffle.
HOST static void arrange(int *items, int count, int order) {
    std::iota(items, items + count, 0);
    if (order == 1) std::reverse(items, items + count);
    if (order > 1) std::shuffle(items, items + count, std::minstd_rand(order));
}

struct Kernel {
    std::string signature;  // a letter for each parameter: D and I for pointers to doubles and ints, d and i for values
    void (*body)(void **);
};

template <class T> constexpr char letter() {
    using Value = std::remove_cv_t<std::remove_pointer_t<T>>;
    const char plain = std::is_same_v<Value, double> ? 'd' : std::is_same_v<Value, int> ? 'i' : '?';
    return std::is_pointer_v<T> && plain != '?' ? plain - 'a' + 'A' : plain;
}

template <auto function, class... Parameters, size_t... N>
HOST void call(void **arguments, void (*)(Parameters...), std::index_sequence<N...>) {
    void (*volatile instrumented)(Parameters...) = function;  // not to be inlined into this unchecked function
    run.in_kernel = true;
    instrumented(*static_cast<Parameters *>(arguments[N])...);
    run.in_kernel = false;
}

template <auto function, class... Parameters> Kernel describe(void (*)(Parameters...)) {
    return {{letter<Parameters>()...},
            [](void **arguments) { call<function>(arguments, function, std::index_sequence_for<Parameters...>()); }};
}

#define KERNEL(...) describe<__VA_ARGS__>(__VA_ARGS__)
extern std::vector<Kernel> kernels;

extern "C" HOST const char *signature(int kernel) { return kernels[kernel].signature.c_str(); }

extern "C" HOST const char *launch(int kernel, int blocks, int threads, int shared_bytes, int order, void **arguments,
                                   const Span *spans, int span_count) {
    std::copy_n(spans, span_count, run.spans);
    run.spans[span_count] = {(uintptr_t)tile, (uintptr_t)shared_bytes};
    run.span_count = span_count + 1, run.last_span = 0, run.fault[0] = 0;
    run.body = kernels[kernel].body, run.arguments = arguments, run.threads = blockDim.x = threads;
    arrange(run.order, threads, order);
    std::vector<int> sequence(blocks);
    arrange(sequence.data(), blocks, order);
    for (int n = 0; n < blocks && !run.fault[0]; ++n) {
        std::fill_n(tile, shared_bytes / 8, NAN);
        blockIdx.x = sequence[n];
        run_block();
    }
    return run.fault;
}
