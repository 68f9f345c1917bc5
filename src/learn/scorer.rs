//! Sets a stream against one model's predictions, with the labels that the model was trained on.

use std::collections::BTreeMap;

use super::dynamics::{Motion, STICTION, Smoother};
use super::{Comparison, Scored};
use crate::data::{Event, Labeller, Recording, Timing, Window, Windower, account};
use crate::model::dynamics::{ArmPredictor, DynamicsModel, RateNoise, RatePredictor};
use crate::model::{DecayPredictor, Labelling, Model, Residual};
use crate::robot::Evaluator;
use crate::robot::arm::{MAX_JOINTS, PerJoint};
use crate::system::System;
use crate::task::LieEvaluator;

/// The bounds that a label should keep, in standard deviations: alone, and as one of several. A
/// good model misses them one time in twenty at most.
const BOUNDS: [f64; 2] = [2.0, 3.0];
/// The bounds are widened by this share of the decay λV that the controller asks for, or of what the
/// inputs can do to a rate. A smaller error does no harm, and on clean data σ can be far smaller.
const HARMLESS_DECAY: f64 = 0.1;
const HARMLESS_RATE: f64 = 0.01;

#[derive(Debug)]
pub struct Scorer {
    form: Form,
    judge: Judge,
}

#[derive(Debug)]
enum Form {
    /// Without a predictor, the nominal model.
    Decay(Box<(Labeller, Option<DecayPredictor>)>),
    Dynamics(Box<(Windower, RatePredictor)>),
    /// With the noise of the efforts.
    Arm(Box<(Windower, Smoother, ArmPredictor, Vec<RateNoise>)>),
}

#[derive(Debug)]
struct Judge {
    nominal: LieEvaluator,
    decay_rate: f64,
    scales: Vec<f64>,
    scored: Scored,
    not_finite: u64,
}

impl Scorer {
    /// The model must have been made for `system`.
    pub fn new(system: &System, model: &Model) -> Self {
        Self::with_labelling(system, Some(model), model.provenance.labelling)
    }

    /// Without a model, it scores the nominal one.
    pub fn with_labelling(system: &System, model: Option<&Model>, labelling: Labelling) -> Self {
        let form = match model.map(|model| &model.residual) {
            Some(Residual::Dynamics(model)) => {
                let timing = Timing {
                    delay: labelling.input_delay,
                    lag: model.structure.input_lag,
                    window: labelling.window,
                };
                let (windower, structure) = (Windower::new(system, timing), &model.structure);
                match &structure.arm {
                    Some(arm) => Form::Arm(Box::new((
                        windower,
                        Smoother::of(arm, structure),
                        ArmPredictor::new(arm, &model.posterior),
                        structure.drives.noise.clone(),
                    ))),
                    None => Form::Dynamics(Box::new((windower, RatePredictor::new(model)))),
                }
            }
            _ => {
                let predictor = model
                    .and_then(Model::decay)
                    .map(|model| DecayPredictor::new(&model.encoding, &model.posterior));
                Form::Decay(Box::new((Labeller::new(system, labelling), predictor)))
            }
        };
        let judge = Judge {
            nominal: system.nominal(),
            decay_rate: system.controller.decay_rate,
            scales: system.robot.inputs.iter().map(|input| input.scale().unwrap_or(0.0)).collect(),
            scored: Scored::default(),
            not_finite: 0,
        };
        Self { form, judge }
    }

    /// Goes on with a model that has adapted from its own.
    pub fn keep_up(&mut self, model: &DynamicsModel) {
        match (&mut self.form, &model.structure.arm) {
            (Form::Dynamics(parts), _) => parts.1 = RatePredictor::new(model),
            (Form::Arm(parts), Some(arm)) => parts.2 = ArmPredictor::new(arm, &model.posterior),
            _ => {}
        }
    }

    /// If this event completes a label, asks whether it is `wanted`, and then scores it.
    pub fn push(&mut self, event: Event, wanted: impl FnOnce() -> bool) -> Option<&Scored> {
        let judge = &mut self.judge;
        match &mut self.form {
            Form::Decay(parts) => {
                let label = parts.0.push(event).filter(|_| wanted())?;
                let predicted =
                    parts.1.as_mut().map(|p| p.label(&label.x, &label.gradient, &label.u));
                let (mean, variance) = predicted.unwrap_or((0.0, f64::NAN));
                let decay = Comparison { z: label.z, mean, deviation: variance.sqrt() };
                let harmless = HARMLESS_DECAY * judge.decay_rate * judge.nominal.clf.at(&label.x).0;
                let is_within = (decay.z - mean).abs() <= BOUNDS[0] * decay.deviation + harmless;
                (judge.scored.decay, judge.scored.is_surprise) = (decay, !is_within);
                judge.scored.is_covered = decay.covered(BOUNDS[0]);
            }
            Form::Dynamics(parts) => {
                let window = parts.0.push(event).filter(|_| wanted())?;
                judge.rates(window, &mut parts.1)?;
            }
            Form::Arm(parts) => {
                let (windower, smoother, predictor, noise) = &mut **parts;
                let window = windower.push(event)?;
                let (is_wanted, motion) = (wanted(), smoother.push(window)?);
                is_wanted.then(|| judge.efforts(window, motion, predictor, noise))??;
            }
        }
        Some(&judge.scored)
    }

    /// What gave no label, by reason, once all of `recording` has been pushed.
    pub fn dropped(&self, recording: &Recording) -> BTreeMap<String, u64> {
        match &self.form {
            Form::Decay(parts) => account(recording, parts.0.without_input, parts.0.not_finite),
            Form::Dynamics(parts) => {
                account(recording, parts.0.without_input(), self.judge.not_finite)
            }
            Form::Arm(parts) => account(recording, parts.0.without_input(), self.judge.not_finite),
        }
    }
}

impl Judge {
    fn rates(&mut self, window: &Window, predictor: &mut RatePredictor) -> Option<()> {
        let n = window.rate.len();
        let (mut nominal, mut authority) = (vec![0.0; n], vec![0.0; n]);
        for (share, state, y) in window.steps() {
            for (column, values) in self.nominal.dynamics.field(state).chunks_exact(n).enumerate() {
                let scale = column.checked_sub(1).map_or(0.0, |input| self.scales[input]);
                for (i, value) in values.iter().enumerate() {
                    nominal[i] += share * value * y[column];
                    authority[i] += share * value.abs() * scale;
                }
            }
        }
        let equations = predictor.labeller.average(window.steps());
        let learned: Vec<_> = (0..n).filter(|&i| !equations[i].weights.is_empty()).collect();
        let noise: Vec<_> =
            predictor.noise.iter().map(|noise| noise.variance(window.duration())).collect();
        let mut compare = |factors: &[(usize, f64)]| {
            let sum = |value: &dyn Fn(usize, f64) -> f64| {
                factors.iter().map(|&(i, s)| value(i, s)).sum::<f64>()
            };
            let (mean, variance) = predictor.combine(factors.iter().copied());
            Comparison {
                z: sum(&|i, s| s * (window.rate[i] - nominal[i])),
                mean: mean - sum(&|i, s| s * nominal[i]),
                deviation: (variance + sum(&|i, s| s * s * noise[i])).sqrt(),
            }
        };
        let Scored { decay, rates, is_surprise, .. } = &mut self.scored;
        rates.clear();
        rates.extend((0..n).map(|i| compare(&[(i, 1.0)])));
        let gradient = self.nominal.clf.at(&window.state).1;
        *decay = compare(&self.nominal.rows.iter().map(|&i| (i, gradient[i])).collect::<Vec<_>>());
        let bound = BOUNDS[usize::from(learned.len() > 1)];
        *is_surprise = learned.iter().any(|&i| {
            (rates[i].z - rates[i].mean).abs()
                > bound * rates[i].deviation + HARMLESS_RATE * authority[i]
        });
        self.finish()
    }

    /// An arm's label is in its efforts. Its rates' errors are those, through the mass matrix.
    fn efforts(
        &mut self,
        window: &Window,
        motion: &Motion,
        predictor: &mut ArmPredictor,
        noise: &[RateNoise],
    ) -> Option<()> {
        let Motion { state, accelerations, commands, .. } = motion;
        let Evaluator::Arm(nominal) = &mut self.nominal.dynamics else { return None };
        let (joints, scored) = (noise.len(), &mut self.scored);
        nominal.set(state, state);
        predictor.mechanics.set_sliding(state, &motion.sliding);
        let mut covariance = predictor.efforts(accelerations).clone();
        let (mean, dry) = (&predictor.mechanics, predictor.mechanics.dry());
        let [guessed, needed] = [&**nominal, mean].map(|arm| arm.command(accelerations));
        let effort = |(j, drive): (usize, &crate::robot::arm::Drive)| {
            let variance = &mut covariance.covariance[j * (joints + 2)];
            *variance += noise[j].variance(motion.duration) * drive.gain.powi(2)
                + STICTION * motion.stuck[j] * dry[j].powi(2);
            let deviation = variance.sqrt() / drive.gain.abs();
            Comparison { z: commands[j] - guessed[j], mean: needed[j] - guessed[j], deviation }
        };
        scored.efforts = mean.arm.drives.iter().enumerate().map(effort).collect();
        scored.commands = commands[..joints].into();
        scored.is_surprise = scored.efforts.iter().zip(&self.scales).any(|(it, scale)| {
            (it.z - it.mean).abs()
                > BOUNDS[usize::from(joints > 1)] * it.deviation + HARMLESS_RATE * scale
        });

        let [guessed, expected] = [&**nominal, mean].map(|arm| arm.accelerations(commands));
        let along = |direction: &[f64]| {
            let off =
                |all: &PerJoint| (0..joints).map(|j| direction[j] * (all[j] - guessed[j])).sum();
            let mut against = [0.0; 1 + MAX_JOINTS];
            against[..MAX_JOINTS].copy_from_slice(&mean.solve(direction));
            let deviation = covariance.at(&against[..=joints]).1.sqrt();
            Comparison { z: off(accelerations), mean: off(&expected), deviation }
        };
        let slip = |j: usize| window.rate[j] - window.state[joints + j];
        let positions =
            (0..joints).map(|j| Comparison { z: slip(j), mean: 0.0, deviation: f64::MAX });
        let unit = |j: usize| std::array::from_fn::<_, MAX_JOINTS, _>(|k| f64::from(k == j));
        scored.rates = positions.chain((0..joints).map(|j| along(&unit(j)))).collect();
        scored.decay = along(&self.nominal.clf.at(state).1[joints..]);
        self.finish()
    }

    /// `None` unless the label is finite.
    fn finish(&mut self) -> Option<()> {
        let Scored { decay, rates, is_surprise, is_covered, .. } = &mut self.scored;
        // On clean data, σ of a rate is far below any error that matters.
        *is_covered = !*is_surprise;
        let is_finite =
            rates.iter().chain([&*decay]).all(|c| (c.z + c.mean + c.deviation).is_finite());
        self.not_finite += u64::from(!is_finite);
        is_finite.then_some(())
    }
}
