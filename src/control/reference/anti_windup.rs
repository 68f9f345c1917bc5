//! How far the reference has given way to the barriers.
//!
//! Whatever a barrier takes from the law's command, the reference loses too. So the law sees the
//! error that it would see with no barrier, and its cone does not fight one. The
//! smooth feedback pulls the reference back (model recovery anti-windup, Teel and Kapoor, 1997).

use super::Generator;
use crate::robot::{MAX_INPUTS, MAX_STATES};
use crate::task::add_product;

/// It is dropped when its V has fallen to this share of its peak.
const SETTLED: f64 = 1e-12;

/// Each vector is over the states with a goal.
#[derive(Debug)]
pub struct AntiWindup {
    /// Added to the reference.
    pub offset: Vec<f64>,
    /// The part of its rate that no input gives, and what the barriers' changes now add to that.
    pub drift: Vec<f64>,
    pub driven: Vec<f64>,
    /// For a position, the rate of its velocity's offset.
    pub acceleration: Vec<f64>,
    /// What would bring it back, in the variables of the barriers' program.
    pub pull: [f64; MAX_INPUTS],
    /// `None` while there is none.
    peak: Option<f64>,
}

impl AntiWindup {
    pub fn new(states: usize) -> Self {
        let zeros = vec![0.0; states];
        Self {
            offset: zeros.clone(),
            drift: zeros.clone(),
            driven: zeros.clone(),
            acceleration: zeros,
            pull: [0.0; MAX_INPUTS],
            peak: None,
        }
    }

    pub fn is_active(&self) -> bool {
        self.peak.is_some()
    }

    pub fn clear(&mut self) {
        let Self { offset, drift, driven, acceleration, pull, peak } = self;
        [offset, drift, driven, acceleration].into_iter().for_each(|vector| vector.fill(0.0));
        (*pull, *peak) = ([0.0; MAX_INPUTS], None);
    }
}

impl Generator {
    /// Moves the offset on by `seconds`. `effect` is what the barriers and the pull change in
    /// each state's rate, and `share` of it arrives in this step.
    pub fn concede(&mut self, effect: &[f64], seconds: f64, share: f64, is_held_back: bool) {
        let Self { anti_windup, velocities, .. } = self;
        let (states, Some(motion)) = (&self.equilibrium.inverse.states, &self.reference.motion)
        else {
            return;
        };
        let rates = &mut [0.0; MAX_STATES][..effect.len()];
        for (k, &i) in states.iter().enumerate() {
            anti_windup.driven[k] += share * (effect[i] - anti_windup.driven[k]);
            rates[i] = anti_windup.drift[k] + anti_windup.driven[k];
        }
        for (k, &i) in states.iter().enumerate() {
            anti_windup.acceleration[k] = velocities[i].map_or(0.0, |velocity| rates[velocity]);
            anti_windup.offset[k] +=
                seconds * (rates[i] + seconds / 2.0 * anti_windup.acceleration[k]);
        }
        let v = motion.value(&anti_windup.offset);
        let peak = anti_windup.peak.unwrap_or(0.0).max(v);
        anti_windup.peak = Some(peak);
        if !v.is_finite() || !is_held_back && v <= SETTLED * peak {
            anti_windup.clear();
        }
    }

    /// Sets the pull and the drift, for equations. `gains` are those of the program's variables,
    /// which `scale` gives for a change of the inputs.
    pub fn recover(&mut self, gains: &[f64], scale: impl Fn(&[f64]) -> [f64; MAX_INPUTS]) {
        let (AntiWindup { offset, drift, pull, .. }, Some(motion)) =
            (&mut self.anti_windup, &self.reference.motion)
        else {
            return;
        };
        let (inverse, input) =
            (&self.equilibrium.inverse, &mut [0.0; MAX_INPUTS][..self.trim.len()]);
        drift.fill(0.0);
        add_product(drift, 1.0, &motion.closed_loop, offset);
        inverse.change(drift, input);
        *pull = scale(input);
        for (column, pull) in gains.chunks_exact(self.goal.len()).zip(*pull) {
            drift.iter_mut().zip(&inverse.states).for_each(|(rate, &i)| *rate -= pull * column[i]);
        }
    }

    pub(super) fn clear_offsets(&mut self) {
        self.anti_windup.clear();
        self.yielded = [0.0; MAX_STATES];
    }

    /// Starts to brake the reference, from where the barriers and any contact have let it be.
    pub(super) fn brake(&mut self) {
        for (k, state) in self.reference.state.iter_mut().enumerate() {
            *state += self.anti_windup.offset[k] + self.yielded[k];
        }
        self.clear_offsets();
        self.reference.brake();
        self.governor.iter().for_each(|governor| governor.soften(&mut self.reference));
    }
}
