/* The return type of a hot loop: void, compiled once for each instruction set.
 *
 * The dynamic loader binds the best version that the processor runs, so one wheel serves every
 * x86-64 machine. Other platforms get their baseline, which is NEON on 64-bit ARM.
 * Cython has no syntax for attributes, which is why they travel in a type name.
 */
#pragma once

#if defined(__x86_64__) && defined(__GLIBC__) && defined(__clang__) && __clang_major__ >= 14
#define vectorised __attribute__((target_clones("avx512f", "avx2", "default"))) void
#elif defined(__x86_64__) && defined(__GLIBC__) && __GNUC__ >= 7
#define vectorised __attribute__((flatten, target_clones("avx512f", "fma", "default"))) void
#else
#define vectorised void
#endif
