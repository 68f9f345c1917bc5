//! Offline replay of recorded data, and its metrics.
