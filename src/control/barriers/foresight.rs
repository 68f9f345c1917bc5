//! The [`Forecast`] as linear cones: for each of its times, the margin then must leave room to balance.

use super::local::Local;
use crate::control::Cone;
use crate::robot::{MAX_INPUTS, MAX_STATES, Robot};
use crate::task::{Forecast, Means, Reading, Task, along};

/// The room to balance is at most this share of the margin at the system file's goal.
const MOST_ROOM: f64 = 0.2;
/// The price of passing the forecast that the command moves most, and the others. It is below that
/// of braking. The others are soft, since the command may barely move them.
const WEIGHTS: [f64; 2] = [1e5, 300.0];

#[derive(Debug)]
pub struct Foresight {
    pub forecast: Forecast,
    /// The barriers that need it, each with the most room that it takes.
    barriers: Vec<(usize, f64)>,
    /// Those with a goal.
    states: Vec<usize>,
    direction: Vec<(usize, f64)>,
}

impl Foresight {
    /// `home` has the barriers at the system file's goal.
    pub fn new(forecast: Forecast, task: &Task, home: &[Reading]) -> Self {
        let needing = forecast.means.iter().enumerate().filter(|it| *it.1 != Means::Braking);
        Self {
            barriers: needing.map(|(index, _)| (index, MOST_ROOM * home[index].margin)).collect(),
            states: task.linear.states.clone(),
            direction: task.linear.states.iter().map(|&state| (state, 0.0)).collect(),
            forecast,
        }
    }

    /// How many cones it has.
    pub fn len(&self) -> usize {
        self.barriers.len() * self.forecast.horizons.len()
    }

    /// The barrier of one of them.
    pub fn barrier_of(&self, cone: usize) -> usize {
        self.barriers[cone / self.forecast.horizons.len()].0
    }

    /// Sets `cones`. `margin` gives a barrier's, and `missed` is what the model lacks of ẋ.
    pub fn shape(
        &mut self,
        (robot, local, missed): (&Robot, &Local, &[f64]),
        [state, goal]: [&[f64]; 2],
        readings: &[Reading],
        margin: impl Fn(usize) -> f64,
        cones: &mut [Cone],
    ) {
        let Self { forecast: Forecast { horizons, .. }, barriers, states, direction } = self;
        let error = &mut [0.0; MAX_STATES][..states.len()];
        for (error, &i) in error.iter_mut().zip(&*states) {
            *error = robot.states[i].beside(state[i], goal[i]) - goal[i];
        }
        for (&(index, most_room), cones) in
            barriers.iter().zip(cones.chunks_mut(horizons.len().max(1)))
        {
            let mut slopes = [0.0; MAX_STATES];
            readings[index].gradient.iter().for_each(|&(state, slope)| slopes[state] = slope);
            let effect = |matrix: &nalgebra::DMatrix<f64>, column: usize| -> f64 {
                matrix.column(column).iter().zip(&*states).map(|(a, &i)| a * slopes[i]).sum()
            };
            let (mut room, mut strongest) = (0.0f64, (0, f64::MIN_POSITIVE));
            for (k, (horizon, cone)) in horizons.iter().zip(&mut *cones).enumerate() {
                let terms = &mut [0.0; 1 + MAX_INPUTS][..cone.terms.len()];
                terms[0] = margin(index);
                for (column, (entry, error)) in direction.iter_mut().zip(&*error).enumerate() {
                    entry.1 = effect(&horizon.of_rate, column);
                    terms[0] += effect(&horizon.of_error, column) * error;
                }
                terms[0] += along(direction, missed) + local.project(direction, &mut terms[1..]);
                cone.set(terms, 0.0);
                let gain = terms[1..].iter().map(|slope| slope * slope).sum::<f64>().sqrt();
                strongest = if gain > strongest.1 { (k, gain) } else { strongest };
                let sways = (0..robot.inputs.len()).map(|j| effect(&horizon.sway, j).abs());
                room = room.max(sways.sum());
            }
            for (k, cone) in cones.iter_mut().enumerate() {
                cone.terms[0] -= room.min(most_room);
                cone.terms.iter_mut().for_each(|term| *term /= -strongest.1);
                cone.slack_weight = WEIGHTS[usize::from(k != strongest.0)];
                if !cone.is_finite() {
                    cone.terms.fill(0.0);
                }
            }
        }
    }
}
