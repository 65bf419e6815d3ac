"""The project's one way to compile, cache and run numerical kernels."""

from fokkerplanck.compiled.blas import one_blas_thread
from fokkerplanck.compiled.policy import inline, kernel
from fokkerplanck.compiled.threads import limit_threads, run_in_chunks, thread_count
from fokkerplanck.compiled.vector_math import exp, log

__all__ = [
    "exp",
    "inline",
    "kernel",
    "limit_threads",
    "log",
    "one_blas_thread",
    "run_in_chunks",
    "thread_count",
]
