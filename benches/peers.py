"""cbfpy as its authors advise for a CPU, and the path to the tests' plants. Import this first."""

import os
import sys
from pathlib import Path

os.environ |= {"JAX_ENABLE_X64": "1", "JAX_PLATFORMS": "cpu", "OPENBLAS_NUM_THREADS": "1"}
os.environ["XLA_FLAGS"] = "--xla_cpu_multi_thread_eigen=false"
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests/python"))

import cbfpy
import jax
import jax.numpy as jnp

__all__ = ["cbfpy", "jax", "jnp"]
