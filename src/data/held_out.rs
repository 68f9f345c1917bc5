//! The labels that a model is validated on.

/// With fewer labels, none is held out.
const FEWEST_TO_VALIDATE: u64 = 50;

/// Four stretches of time, a twentieth each. Neighbours in time are nearly the same sample, so
/// holding out shuffled ones would flatter any model.
pub fn is_held_out(index: u64, count: u64) -> bool {
    count >= FEWEST_TO_VALIDATE && index * 20 / count % 5 == 2
}
