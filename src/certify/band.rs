//! A band of V, and what ends it.

use std::fmt;

/// A band's level is at least this many times its inner level. A thinner one says little about
/// reaching the goal.
pub const THINNEST: f64 = 4.0;
/// A band is followed inwards to this share of its level.
pub const DEEPEST: f64 = 1e-6;
/// A level stays this far below the V at which it is known to end, which leaves a proof some room.
pub const BACK_OFF: f64 = 0.995;
/// Likewise above a failure near the goal.
pub const INNER_BACK_OFF: f64 = 1.1;

/// The states with `inner_level` ≤ V ≤ `level`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Band {
    pub inner_level: f64,
    pub level: f64,
}

/// What ends a level.
#[derive(Debug, Clone, PartialEq)]
pub struct Limit {
    /// Where, if a state is the cause.
    pub state: Option<Vec<f64>>,
    pub cause: Cause,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Cause {
    NoInput,
    Unproved,
    Wrap,
    Envelope,
    Data,
    Misfit,
    FewSamples,
    Plant,
    OtherPlant,
}

/// A band that shrinks as failures are found.
#[derive(Debug, Clone)]
pub struct Finding {
    pub band: Band,
    pub limit: Limit,
}

impl Finding {
    /// Everything below `level`.
    pub fn below(level: f64, cause: Cause, state: Option<Vec<f64>>) -> Self {
        Self { band: Band { inner_level: 0.0, level }, limit: Limit { state, cause } }
    }

    /// The band, unless too little of it is left.
    pub fn band(&self) -> Option<Band> {
        let Band { inner_level, level } = self.band;
        (level > 0.0 && level >= THINNEST * inner_level).then_some(self.band)
    }

    /// Ends the level short of `v`.
    pub fn stop(&mut self, v: f64, cause: Cause, state: &[f64]) {
        if BACK_OFF * v < self.band.level {
            self.band.level = BACK_OFF * v;
            self.limit = Limit { state: Some(state.to_vec()), cause };
        }
    }

    /// Leaves out the values of V from `low` to `high`. What lies above them stays if it is still
    /// a band, and otherwise what lies below.
    pub fn exclude(&mut self, [low, high]: [f64; 2], cause: Cause, state: &[f64]) {
        if THINNEST * INNER_BACK_OFF * high <= self.band.level {
            self.band.inner_level = self.band.inner_level.max(INNER_BACK_OFF * high);
        } else {
            self.stop(low, cause, state);
        }
    }
}

impl Cause {
    /// The name in `snake_case`.
    pub fn name(self) -> &'static str {
        self.words().0
    }

    fn words(self) -> (&'static str, &'static str) {
        match self {
            Self::NoInput => ("no_input", "no allowed input is sure to lower V"),
            Self::Unproved => ("unproved", "the proof's bounds are too loose to decide"),
            Self::Wrap => ("wrap", "an angle wraps"),
            Self::Envelope => ("envelope", "a state reaches its bound"),
            Self::Data => ("data", "the data reach no further"),
            Self::Misfit => ("misfit", "what the model left unexplained in its data could raise V"),
            Self::FewSamples => ("few_samples", "the samples are too few to fit the kernel"),
            Self::Plant => ("plant", "no allowed input lowers V on the simulated plant"),
            Self::OtherPlant => ("other_plant", "the simulated plant contradicts the model"),
        }
    }
}

impl fmt::Display for Cause {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(self.words().1)
    }
}
