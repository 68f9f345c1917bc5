//! The [`Forecast`] as linear cones: for each of its times, the margin then must leave room to balance.

use crate::control::local::Frame;
use crate::robot::{MAX_STATES, Robot};
use crate::solver::Cone;
use crate::task::{BarrierEvaluator, Forecast, Means, Reading, Task, add_product, along};

/// The room to balance is at most this share of the margin at the system file's goal.
const MOST_ROOM: f64 = 0.2;
/// The price of passing the forecast that the command moves most, and the others. It is below that
/// of braking. The others are soft, since the command may barely move them.
const WEIGHTS: [f64; 2] = [1e5, 300.0];

#[derive(Debug)]
pub struct Foresight {
    pub forecast: Forecast,
    /// For each barrier, the most room that it takes.
    pub most_rooms: Vec<f64>,
    /// The barriers that need it, each with its room in this step.
    barriers: Vec<(usize, f64)>,
    /// Those with a goal.
    states: Vec<usize>,
    direction: Vec<(usize, f64)>,
    /// At a forecast state.
    evaluator: BarrierEvaluator,
}

impl Foresight {
    pub fn new(forecast: Forecast, task: &Task, mut evaluator: BarrierEvaluator) -> Self {
        let needs = |index: &usize| forecast.means[*index] != Means::Braking;
        let home = evaluator.read(&task.goal_state);
        let room = |index| if needs(&index) { MOST_ROOM * home[index].margin } else { 0.0 };
        Self {
            most_rooms: (0..home.len()).map(room).collect(),
            barriers: (0..home.len()).filter(needs).map(|index| (index, 0.0)).collect(),
            states: task.linear.states.clone(),
            direction: task.linear.states.iter().map(|&state| (state, 0.0)).collect(),
            forecast,
            evaluator,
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

    /// Sets `cones`. `missed` is what the model lacks of ẋ, `coasting` its ẋ for the last command,
    /// and `allowance` gives how far a barrier is moved out.
    pub fn shape(
        &mut self,
        (robot, frame, missed): (&Robot, &Frame, &[f64]),
        [state, goal, coasting]: [&[f64]; 3],
        readings: &[Reading],
        allowance: impl Fn(usize) -> f64,
        cones: &mut [Cone],
    ) {
        let Self { forecast, most_rooms, barriers, states, direction, evaluator } = self;
        if barriers.is_empty() {
            return;
        }
        let [mut error, mut rate] = [[0.0; MAX_STATES]; 2];
        for (k, &i) in states.iter().enumerate() {
            error[k] = robot.states[i].beside(state[i], goal[i]) - goal[i];
            rate[k] = coasting[i] + missed[i];
        }
        barriers.iter_mut().for_each(|entry| entry.1 = 0.0);
        let times = forecast.horizons.len();
        for (k, horizon) in forecast.horizons.iter().enumerate() {
            let own = &mut [0.0; MAX_STATES][..states.len()];
            add_product(own, 1.0, &horizon.of_rate, &rate);
            add_product(own, 1.0, &horizon.of_error, &error);
            let mut travel = [0.0; MAX_STATES];
            states.iter().zip(own).for_each(|(&i, own)| travel[i] = *own);
            let end: [f64; MAX_STATES] =
                std::array::from_fn(|i| state.get(i).map_or(0.0, |x| x + travel[i]));
            let ends = evaluator.read(&end[..state.len()]);
            for ((index, room), cones) in barriers.iter_mut().zip(cones.chunks_mut(times)) {
                // The tangent here keeps the way clear of an obstacle, and the one there keeps its
                // end inside a curved wall. The lower counts.
                let (here, there) = (&readings[*index], &ends[*index]);
                let (margin, gradient) = match here.margin + along(&here.gradient, &travel) {
                    tangent if there.margin < tangent => {
                        (there.margin - along(&there.gradient, &travel), &there.gradient)
                    }
                    _ => (here.margin, &here.gradient),
                };
                let mut slopes = [0.0; MAX_STATES];
                gradient.iter().for_each(|&(state, slope)| slopes[state] = slope);
                let effect = |matrix: &nalgebra::DMatrix<f64>, column: usize| -> f64 {
                    matrix.column(column).iter().zip(&*states).map(|(a, &i)| a * slopes[i]).sum()
                };
                let terms = &mut cones[k].terms;
                terms[0] = margin + allowance(*index);
                for (column, (entry, error)) in direction.iter_mut().zip(error).enumerate() {
                    entry.1 = effect(&horizon.of_rate, column);
                    terms[0] += effect(&horizon.of_error, column) * error;
                }
                terms[0] += along(direction, missed) + frame.project(direction, &mut terms[1..]);
                let sways = (0..robot.inputs.len()).map(|j| effect(&horizon.sway, j).abs());
                *room = room.max(sways.sum::<f64>()).min(most_rooms[*index]);
            }
        }
        for (&(_, room), cones) in barriers.iter().zip(cones.chunks_mut(times)) {
            let gain = |cone: &Cone| cone.terms[1..].iter().map(|a| a * a).sum::<f64>().sqrt();
            let gains = cones.iter().map(gain).enumerate();
            let strongest =
                gains.fold((0, f64::MIN_POSITIVE), |a, b| if b.1 > a.1 { b } else { a });
            for (k, cone) in cones.iter_mut().enumerate() {
                cone.terms[0] -= room;
                cone.terms.iter_mut().for_each(|term| *term /= -strongest.1);
                cone.slack_weight = WEIGHTS[usize::from(k != strongest.0)];
                if !cone.is_finite() {
                    cone.terms.fill(0.0);
                }
            }
        }
    }
}
