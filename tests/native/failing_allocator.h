/* Replaces the C library's allocator by one that counts allocations and refuses selected ones. */
#ifndef FAILING_ALLOCATOR_H
#define FAILING_ALLOCATOR_H

#include <errno.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

void *__libc_malloc(size_t);
void *__libc_calloc(size_t, size_t);
void *__libc_realloc(void *, size_t);
void *__libc_memalign(size_t, size_t);
void __libc_free(void *);

/* The allocations are numbered from 0 while `is_counting`. Those from `first_refused` to `last_refused` fail. */
static atomic_bool is_counting;
static atomic_long allocations, first_refused, last_refused;
/* The blocks and mappings that have not been freed. */
static atomic_long live_blocks;
/* Smaller allocations always succeed. */
static atomic_size_t least_refused_bytes;
/* Allocations always succeed on a thread that sets this flag. */
static _Thread_local bool is_spared;

/* If set, this function is called with the number of each allocation. */
static void (*observe)(long);

static bool refuses(size_t bytes) {
    if (!is_counting || is_spared || bytes < least_refused_bytes) return false;
    const long number = allocations++;
    if (observe) observe(number);
    if (number < first_refused || number > last_refused) return false;
    errno = ENOMEM;
    return true;
}

static void *counted(void *block) {
    live_blocks += block != NULL;
    return block;
}

void *malloc(size_t bytes) { return refuses(bytes) ? NULL : counted(__libc_malloc(bytes)); }

void *calloc(size_t count, size_t bytes) { return refuses(count * bytes) ? NULL : counted(__libc_calloc(count, bytes)); }

void *realloc(void *block, size_t bytes) {
    if (!block) return malloc(bytes);
    return refuses(bytes) ? NULL : __libc_realloc(block, bytes);
}

int posix_memalign(void **block, size_t alignment, size_t bytes) {
    *block = refuses(bytes) ? NULL : counted(__libc_memalign(alignment, bytes));
    return *block ? 0 : ENOMEM;
}

void free(void *block) {
    live_blocks -= block != NULL;
    __libc_free(block);
}

void *mmap(void *at, size_t bytes, int access, int kind, int file, off_t offset) {
    void *start = refuses(bytes) ? MAP_FAILED : (void *)syscall(SYS_mmap, at, bytes, access, kind, file, offset);
    live_blocks += start != MAP_FAILED;
    return start;
}

int munmap(void *start, size_t bytes) {
    live_blocks--;
    return (int)syscall(SYS_munmap, start, bytes);
}

#endif
