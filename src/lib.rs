//! Stabilises a robot whose model is wrong.
