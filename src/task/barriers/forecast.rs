//! Where the linear closed loop would take the robot from here, for the barriers that braking alone
//! can't keep. A cart that brakes at the end of its rail drops its pole, and a level quadrotor can't
//! brake sideways at all: both must first lean the other way.
//!
//! A command is that of the smooth feedback for some set point. With that set point held, the state
//! moves by A⁻¹(exp(At) − I)·ẋ in the time t, which is affine in the command (a command governor).

use nalgebra::DMatrix;

use super::Barriers;
use crate::robot::Input;
use crate::task::Task;

/// The times of the forecast, in time constants of the slowest pole.
const HORIZONS: [f64; 9] = [0.3, 0.45, 0.7, 1.0, 1.5, 2.2, 3.3, 5.0, 10.0];
/// A state needs the forecast if it goes against its first response by this share of its travel.
const REVERSAL: f64 = 0.25;
/// The robot needs room to balance: what an error of this share of each input's range would cost.
const SWAY: f64 = 0.01;

/// How a barrier is kept.
#[derive(Debug, Clone, Copy, PartialEq, PartialOrd)]
pub enum Means {
    Braking,
    /// The forecast, and braking as the last resort.
    Both,
    /// At the goal, no input acts on the first or second derivative of one of its states.
    Forecast,
}

/// For one time, the move of the states with a goal.
#[derive(Debug, Clone)]
pub struct Horizon {
    /// The move is `of_rate`·ẋ + `of_error`·(x − goal). Only the part of ẋ that the inputs can
    /// change is taken from the model: the rest would be a small difference of large terms.
    pub of_rate: DMatrix<f64>,
    pub of_error: DMatrix<f64>,
    /// That for a small error of each input.
    pub sway: DMatrix<f64>,
}

#[derive(Debug, Clone)]
pub struct Forecast {
    /// Empty if there is no smooth feedback.
    pub horizons: Vec<Horizon>,
    /// For each barrier.
    pub means: Vec<Means>,
}

impl Forecast {
    pub fn new(barriers: &Barriers, task: &Task, inputs: &[Input]) -> Self {
        let is_needed = barriers.dynamics.arm().is_none() && !barriers.list.is_empty();
        let horizons = is_needed.then(|| horizons(task, inputs)).flatten().unwrap_or_default();
        let (states, b) = (&task.linear.states, &task.linear.b);
        let firsts = [b.clone(), &task.linear.a * b];
        let of_state = |state: &usize| {
            let k = states.iter().position(|other| other == state)?;
            let mut rows = firsts.iter().map(|first| (first.row(k), first.amax()));
            let Some((first, _)) = rows.find(|(row, most)| row.amax() > 1e-9 * most) else {
                return Some(Means::Forecast);
            };
            let moves = horizons.iter().map(|it| first.dot(&(it.of_rate.row(k) * b)));
            let (least, most) = moves.fold((0.0, 0.0), |(a, b), it| (it.min(a), it.max(b)));
            Some(if -least > REVERSAL * most { Means::Both } else { Means::Braking })
        };
        let of_barrier = |states: &[usize]| {
            let each = states.iter().map(of_state).collect::<Option<Vec<_>>>()?;
            each.into_iter().reduce(|a, b| if a < b { b } else { a })
        };
        let means = barriers.list.iter().map(|barrier| {
            of_barrier(&barrier.gradient).filter(|_| !horizons.is_empty()).unwrap_or(Means::Braking)
        });
        Self { means: means.collect(), horizons }
    }

    pub fn warnings(&self, barriers: &Barriers) -> Vec<String> {
        let all = barriers.sources.iter().zip(barriers.list.iter().zip(&self.means));
        let warn = |(index, (barrier, _)): (&usize, (&super::Barrier, _))| {
            format!(
                "barriers[{index}]: at the goal no input can brake for `{}`, so a linear forecast \
                 alone keeps it, with no margin from the model. Leave it room",
                barrier.name
            )
        };
        let needing = all.filter(|(_, (_, means))| **means == Means::Forecast);
        let mut warnings: Vec<_> = needing.map(warn).collect();
        warnings.dedup();
        warnings
    }
}

fn horizons(task: &Task, inputs: &[Input]) -> Option<Vec<Horizon>> {
    let (feedback, b) = (task.feedback.as_ref()?, &task.linear.b);
    let (a, pole) = (&feedback.closed_loop, feedback.slowest_pole());
    (a.amax() / pole < 1e9).then_some(())?;
    let (inverse, identity) = (a.clone().try_inverse()?, DMatrix::identity(a.nrows(), a.nrows()));
    // The projection on what the inputs can do, by V's measure, as the law itself solves for them.
    let lower = task.clf.matrix.clone().cholesky()?.unpack();
    let mut effects = lower.transpose() * b;
    effects.column_iter_mut().for_each(|mut column| _ = column.try_normalize_mut(0.0));
    effects.iter().all(|x| x.is_finite()).then_some(())?;
    let shares = effects.clone().try_svd(true, true, 1e-15, 10_000)?.pseudo_inverse(1e-7).ok()?;
    let driven = lower.tr_solve_lower_triangular(&(effects * shares * lower.transpose()))?;
    let mut errors = b.clone();
    for (mut column, input) in errors.column_iter_mut().zip(inputs) {
        column *= SWAY * input.scale().unwrap_or(f64::MAX.sqrt());
    }
    let horizon = |time: f64| {
        let travel = &inverse * ((a * (time / pole)).exp() - &identity);
        Horizon {
            of_rate: &travel * &driven,
            of_error: &travel * (&identity - &driven) * a,
            sway: travel * &errors,
        }
    };
    Some(HORIZONS.map(horizon).into())
}
