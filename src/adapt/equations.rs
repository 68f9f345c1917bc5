//! A robot whose dynamics are equations adapts in the rates of its states.

use nalgebra::DMatrix;

use super::freedom::{DRIFT, Freedom};
use super::label::{Channel, Label};
use crate::data::Window;
use crate::model::dynamics::{DynamicsModel, Equation, RateLabeller, Structure};
use crate::robot::{Field, Term};
use crate::system::System;

/// The jump of a parameter, a gain or a summand, in the sizes of their priors.
const RELATIVE: f64 = 0.1;
/// After training, a change of this share of a prior's size is worth learning.
const NOTABLE: f64 = 0.2;
/// Friction's prior is sized by the inputs, and is many times what most robots have. This share of it counts.
const FRICTION: f64 = 0.2;
/// An offset's jump, and its drift over the root of a second, as shares of what the inputs can give.
const OFFSET: f64 = 0.05;
const OFFSET_DRIFT: f64 = 0.001;

#[derive(Debug)]
pub struct EquationSource {
    labeller: RateLabeller,
    checkpoint: Vec<f64>,
    inputs: usize,
}

/// For each state with a goal, what the inputs can give its rate. If none acts on it, that is the
/// rate which weighs as much in V as the weakest input does. Zero for a free state.
pub fn scales(system: &System, dynamics: &mut dyn Field) -> Vec<f64> {
    let (linear, metric) = (&system.task.linear, &system.task.clf.matrix);
    let (field, n) = (dynamics.at(&system.task.goal_state), system.robot.states.len());
    let effects = linear.b.map_with_location(|k, j, _| {
        field[(1 + j) * n + linear.states[k]] * system.robot.inputs[j].scale().unwrap_or(0.0)
    });
    let squares = effects.column_iter().map(|effect| effect.dot(&(metric * effect)));
    let weakest = squares.filter(|&square| square > 0.0).reduce(f64::min).unwrap_or(0.0);
    let mut scales = vec![0.0; n];
    for (k, &i) in linear.states.iter().enumerate() {
        let indirect = Some((weakest / metric[(k, k)]).sqrt()).filter(|size| size.is_finite());
        scales[i] = effects.row(k).abs().sum().max(indirect.unwrap_or(0.0));
    }
    scales
}

/// The rates that have terms, and matter to the goal.
pub fn channels(structure: &Structure, scales: &[f64]) -> Vec<Channel> {
    let features = &structure.expansion.features;
    let channel = |state: usize| Channel { state, scale: scales[state] };
    let is_learned = |&i: &usize| scales[i] > 0.0 && features.iter().any(|it| it.0.state == i);
    (0..scales.len()).filter(is_learned).map(channel).collect()
}

/// Every term but soft friction, which stays as it was trained, as the stationary part does.
pub fn freedoms(
    system: &System,
    model: &DynamicsModel,
    scales: &[f64],
    is_trained: bool,
) -> Vec<Freedom> {
    let (structure, limit) = (&model.structure, system.learning.adapt_limit);
    let linear = &system.task.linear;
    // Through an input that acts backwards, a real friction has a negative weight.
    let is_forward = |velocity: usize, input: usize| {
        linear
            .states
            .iter()
            .position(|&i| i == velocity)
            .is_some_and(|k| linear.b[(k, input)] > 0.0)
    };
    let freedom = |(k, (term, &size)): (usize, (&Term, &f64))| {
        let notable = if is_trained { NOTABLE * size } else { size };
        let drifting = Freedom { drift: DRIFT * size, notable, ..Freedom::fixed(k, size) };
        let offset = |scale: f64| Freedom {
            jump: OFFSET * scale,
            drift: OFFSET_DRIFT * scale,
            reach: (limit * scale).max(f64::MIN_POSITIVE),
            is_offset: true,
            ..drifting
        };
        Some(match *term {
            Term::SpeedFriction { .. } => return None,
            Term::Offset { state } => offset(scales[state]),
            Term::InputOffset { input } => {
                offset(system.robot.inputs[input].scale().unwrap_or(0.0))
            }
            Term::DryFriction { velocity, input } | Term::ViscousFriction { velocity, input } => {
                let value = structure.centre[k] + model.posterior.mean[k];
                let has_sign = input.is_none_or(|input| is_forward(velocity, input));
                Freedom {
                    drift: FRICTION * drifting.drift,
                    notable: FRICTION * notable,
                    least: if has_sign { -value } else { drifting.least },
                    ..drifting
                }
            }
            Term::Parameter { nominal: 0.0, .. } | Term::User { .. } => {
                Freedom { jump: size, notable: size, ..drifting }
            }
            Term::Parameter { .. } | Term::Gain { .. } | Term::Summand { .. } => {
                Freedom { jump: RELATIVE * size, ..drifting }
            }
        })
    };
    structure.terms.iter().zip(&structure.priors).enumerate().filter_map(freedom).collect()
}

impl EquationSource {
    pub fn new(model: &DynamicsModel, inputs: usize) -> Self {
        Self { labeller: RateLabeller::of(model), checkpoint: model.posterior.mean.clone(), inputs }
    }

    pub fn label(&mut self, window: &Window, channels: &[Channel]) -> Label {
        let Self { labeller, checkpoint, inputs } = self;
        let entries = |it: &Equation| it.weights.clone().into_iter().zip(it.features.clone());
        let mean = |it: &Equation| {
            it.predicted + entries(it).map(|(k, feature)| feature * checkpoint[k]).sum::<f64>()
        };
        let mut label = Label::zeros(checkpoint.len(), channels.len());
        let equations = labeller.average(window.steps());
        for (row, channel) in channels.iter().enumerate() {
            let equation = &equations[channel.state];
            entries(equation).for_each(|(k, feature)| label.features[(k, row)] = feature);
            label.values[row] = window.rate[channel.state] - mean(equation);
            (label.stiction[row], label.missed[row]) = (equation.stiction, equation.missed);
        }
        label.loads.copy_from(&label.features);

        // The change in an input's effect counts along the checkpoint's, with each rate by its scale.
        label.gains = DMatrix::zeros(checkpoint.len(), *inputs);
        for (input, mut gains) in label.gains.column_iter_mut().enumerate() {
            let alone: Vec<_> =
                (0..=*inputs).map(|column| f64::from(column == 1 + input)).collect();
            let equations = labeller.average([(1.0, &window.state[..], &alone[..])].into_iter());
            let mut square = f64::MIN_POSITIVE;
            for channel in channels {
                let effect = mean(&equations[channel.state]) / channel.scale;
                square += effect * effect;
                entries(&equations[channel.state])
                    .for_each(|(k, feature)| gains[k] += effect * feature / channel.scale);
            }
            gains /= square;
        }
        label
    }
}
