"""cbfpy as its authors advise for a CPU. Import this first."""

import os

os.environ |= {"JAX_ENABLE_X64": "1", "JAX_PLATFORMS": "cpu", "OPENBLAS_NUM_THREADS": "1"}
os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false"

import cbfpy
import jax
import jax.numpy as jnp

__all__ = ["cbfpy", "jax", "jnp"]
