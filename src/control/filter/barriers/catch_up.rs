//! An arm that a barrier has held back may be far from its reference when it slides free. Linear
//! cones keep it from catching up much faster than that reference moves.

use crate::robot::Robot;
use crate::solver::Cone;

/// The share of its velocity limits by which it may be faster than the reference.
const CATCHING_UP: f64 = 0.2;
/// The price of passing such a cone, which is below that of any barrier.
const WEIGHT: f64 = 100.0;

#[derive(Debug)]
pub struct CatchUp {
    /// The joints with a velocity limit, and that limit. Empty for equations.
    limits: Vec<(usize, f64)>,
    /// Whether the cones are other than zero.
    is_set: bool,
}

impl CatchUp {
    pub fn new(robot: &Robot) -> Self {
        let velocities =
            robot.dynamics.arm().map_or(&[][..], |arm| &robot.states[arm.joints.len()..]);
        let limits = velocities.iter().map(|velocity| velocity.max).enumerate();
        Self { limits: limits.filter(|entry| entry.1.is_finite()).collect(), is_set: false }
    }

    /// How many cones it has.
    pub fn len(&self) -> usize {
        2 * self.limits.len()
    }

    /// For the state, the reference, and what a trained model misses of the state's rate. Without that last, a
    /// soft arm that presses would seem to speed up. They brake only gently, and `None` lifts them.
    pub fn shape(&mut self, states: Option<[&[f64]; 3]>, rate: f64, cones: &mut [Cone]) {
        let was_set = std::mem::replace(&mut self.is_set, states.is_some());
        let Some(states) = states else {
            cones.iter_mut().filter(|_| was_set).for_each(|cone| cone.terms.fill(0.0));
            return;
        };
        let [speeds, wanted, missed] = states.map(|state| &state[state.len() / 2..]);
        let shares = self.limits.iter().map(|&(j, limit)| wanted[j].abs() / limit);
        let share = shares.fold(0.0, f64::max) + CATCHING_UP;
        for (&(j, limit), pair) in self.limits.iter().zip(cones.chunks_exact_mut(2)) {
            for (cone, sign) in pair.iter_mut().zip([1.0, -1.0]) {
                let room = (share * limit - sign * speeds[j]).max(-CATCHING_UP * limit);
                cone.terms[0] = (sign * missed[j]).min(0.0) - rate * room;
                cone.terms[1 + j] = sign;
                cone.slack_weight = WEIGHT;
            }
        }
    }
}
