//! The labels that a model is validated on.

/// With fewer labels, none is held out.
const FEWEST_TO_VALIDATE: u64 = 50;

pub const FOLDS: u64 = 5;

/// Each fold is four stretches of time, a twentieth each. Neighbours in time are nearly the same
/// sample, so holding out shuffled ones would flatter any model.
pub fn fold(index: u64, count: u64) -> u64 {
    index * 4 * FOLDS / count % FOLDS
}

pub fn is_held_out(index: u64, count: u64) -> bool {
    count >= FEWEST_TO_VALIDATE && fold(index, count) == FOLDS / 2
}
