//! Sets the data against physics. A model can fit a log with a flipped sensor well, and then drop
//! the robot.

use crate::data::regress::{free_share, regressed_states};
use crate::data::{Digest, EXCITED, Timing};
use crate::model::dynamics::{DynamicsModel, FieldPredictor};
use crate::robot::Field;
use crate::system::{Check, System};

/// The seconds that are averaged: within the dither's hold, and long beside white noise.
const WINDOW: f64 = 0.06;
/// With fewer windows, nothing is concluded.
const FEWEST: usize = 20;
/// An input's own variation must pass this share of its range, or it is only an answer to noise.
const LEAST_DITHER: f64 = 1e-3;
/// A velocity may differ from its position's rate by this factor, and an input's effect from the
/// nominal one by that.
const SCALE: f64 = 1.25;
const GAIN: f64 = 5.0;

#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum Implausible {
    #[error(
        "the rate of `{position}` is not `{velocity}`, but {factor:.3} times it: {}",
        if *factor < 0.0 { "one of the two has the wrong sign" } else { "their units differ, or the log's time is wrong" }
    )]
    Scale { position: String, velocity: String, factor: f64 },
    #[error(
        "the rate of `{position}` is not `{velocity}`: the two are unrelated, so one is dead, or belongs to another joint"
    )]
    Unrelated { position: String, velocity: String },
    #[error(
        "the input `{input}` acts {factor:.3} times as strongly as the equations say: {}",
        match *factor {
            factor if factor < -0.05 => "its sign is wrong",
            factor if factor < 1.0 => "the motor was off, or its sign, its unit or a mass is wrong",
            _ => "its unit or a mass is wrong",
        }
    )]
    Gain { input: String, factor: f64 },
    #[error(
        "no input varied apart from the state, so an error in the drift can't be told from one in the \
         gain: record again with dither"
    )]
    NoDither,
}

impl Implausible {
    pub fn check(&self) -> Check {
        match self {
            Self::Scale { .. } | Self::Unrelated { .. } => Check::Kinematics,
            Self::Gain { .. } => Check::Gain,
            Self::NoDither => Check::Excitation,
        }
    }
}

/// The means over one window.
pub struct Mean {
    state: Vec<f64>,
    rate: Vec<f64>,
    /// Of the states at which its steps began, which are the ones that a controller answered.
    answered: Vec<f64>,
    input: Vec<f64>,
}

pub fn means(system: &System, digest: &Digest) -> Vec<Mean> {
    let mut means = Vec::new();
    digest.windows(system, Timing { window: WINDOW, ..Timing::default() }, 0.0, |window| {
        let (mut input, mut step) = (vec![0.0; system.robot.inputs.len()], 0.0);
        for (share, _, y) in window.steps() {
            input.iter_mut().zip(&y[1..]).for_each(|(mean, u)| *mean += share * u);
            step += share * share * window.duration();
        }
        let answered = window.state.iter().zip(&window.rate).map(|(x, rate)| x - rate * step / 2.0);
        means.push(Mean {
            answered: answered.collect(),
            state: window.state.clone(),
            rate: window.rate.clone(),
            input,
        });
    });
    means
}

/// Whether some input varied apart from the state, or the data are too few to tell.
pub fn is_excited(system: &System, means: &[Mean]) -> bool {
    system.robot.inputs.iter().enumerate().any(|(j, input)| {
        let samples = means.iter().map(|mean| (&mean.answered[..], [], mean.input[j]));
        let spread = moments(means.iter().map(|mean| [mean.input[j]; 2]))[0].sqrt();
        let share = free_share(system, regressed_states(system), 3, samples);
        share.is_none_or(|share| {
            share > EXCITED && share * spread > LEAST_DITHER * input.scale().unwrap_or(0.0)
        })
    })
}

/// The variance of the first of each pair, that of the second, and their covariance.
fn moments(pairs: impl Iterator<Item = [f64; 2]> + Clone) -> [f64; 3] {
    let count = pairs.clone().count() as f64;
    let mean = |value: &dyn Fn([f64; 2]) -> f64| pairs.clone().map(value).sum::<f64>() / count;
    let centre = [mean(&|pair| pair[0]), mean(&|pair| pair[1])];
    [(0, 0), (1, 1), (0, 1)]
        .map(|(a, b)| mean(&|pair| (pair[a] - centre[a]) * (pair[b] - centre[b])))
}

/// Noise in either signal pulls one of the two regressions between them towards zero, so the true
/// factor lies between those two.
fn kinematics(
    system: &System,
    means: &[Mean],
    position: usize,
    velocity: usize,
) -> Option<Implausible> {
    let [rates, speeds, both] =
        moments(means.iter().map(|mean| [mean.rate[position], mean.state[velocity]]));
    // Motion lasts from one window to the next, and noise does not.
    let moves = |value: &dyn Fn(&Mean) -> f64| {
        let [first, second, both] =
            moments(means.windows(2).map(|pair| [value(&pair[0]), value(&pair[1])]));
        both > 0.6 * (first * second).sqrt() && first > 1e-18
    };
    let is_moving = moves(&|mean| mean.rate[position]);
    let is_dead = rates == 0.0 && moves(&|mean| mean.state[velocity]);
    let [position, velocity] = [position, velocity].map(|i| system.robot.states[i].name.clone());
    if both * both > 0.5 * rates * speeds {
        let (least, most) = (both / speeds, rates / both);
        let is_wrong = both < 0.0 || least > SCALE || most < SCALE.recip();
        is_wrong.then(|| Implausible::Scale {
            position,
            velocity,
            factor: (least * most).sqrt().copysign(both),
        })
    } else {
        // A velocity that is mostly noise still has the motion's part in it.
        (is_dead || is_moving && both < 0.3 * rates)
            .then_some(Implausible::Unrelated { position, velocity })
    }
}

/// Each input's learned effect over the nominal one, with each rate in units of its noise.
fn gains(system: &System, model: &DynamicsModel) -> Vec<f64> {
    let (robot, structure) = (&system.robot, &model.structure);
    let (mut learned, mut nominal) = (FieldPredictor::new(model), robot.dynamics.evaluator());
    let (n, mut sums) = (robot.states.len(), vec![[0.0; 2]; robot.inputs.len()]);
    for state in &structure.support {
        let entries = learned.at(state).iter().zip(nominal.field(state)).enumerate().skip(n);
        for (place, (learned, nominal)) in entries {
            let weight = nominal / structure.noise[place % n].variance(WINDOW);
            let sum = &mut sums[place / n - 1];
            *sum = [sum[0] + weight * learned, sum[1] + weight * nominal];
        }
    }
    sums.iter().map(|[learned, nominal]| learned / nominal).collect()
}

/// The first thing that is wrong, in the order in which one causes another.
pub fn first_fault(system: &System, means: &[Mean], model: &DynamicsModel) -> Option<Implausible> {
    let robot = &system.robot;
    (means.len() >= FEWEST).then_some(())?;
    let exact = (0..robot.states.len())
        .filter_map(|i| kinematics(system, means, i, robot.dynamics.velocity_of(i)?));
    let gains = robot.inputs.iter().zip(gains(system, model));
    let gains = gains.filter(|(_, factor)| *factor < GAIN.recip() || *factor > GAIN);
    exact
        .chain((!is_excited(system, means)).then_some(Implausible::NoDither))
        .chain(gains.map(|(input, factor)| Implausible::Gain { input: input.name.clone(), factor }))
        .find(|fault| !system.learning.skip_checks.contains(&fault.check()))
}
