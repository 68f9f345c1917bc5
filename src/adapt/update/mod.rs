//! One label's way into the model: it is scored, absorbed and confined.

mod weigh;

use nalgebra::DMatrix;

use super::arm::{self, ArmSource};
use super::belief::Belief;
use super::bounds::{self, Bound};
use super::equations::{self, EquationSource};
use super::freedom::Freedom;
use super::hindsight::Hindsight;
use super::label::{Channel, Label};
use super::noise::RowNoise;
use super::posterior::Checkpoint;
use super::tracker::Tracker;
use crate::data::Window;
use crate::gp::WeightPredictor;
use crate::learn::dynamics::STICTION;
use crate::model::dynamics::{DynamicsModel, FieldPredictor};
use crate::system::System;

/// An input's effect stays within this factor of the checkpoint's: a trained one's, and the nominal one's.
const GAIN: [f64; 2] = [2.0, 3.0];

#[derive(Debug)]
enum Source {
    Arm(Box<ArmSource>),
    Equations(Box<EquationSource>),
}

/// What a label may teach, besides being scored.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Lesson {
    None,
    /// Only that a recent jump has been undone.
    Unlearning,
    Whole,
}

/// What a label showed.
#[derive(Debug, Clone, Copy, Default)]
pub struct Verdict {
    /// Whether the adapted mean missed it, by the checkpoint's own bounds.
    pub is_missed: bool,
    /// If it was absorbed, whether it pushed the change against a stated bound.
    pub is_pressed: Option<bool>,
    /// Whether `model` is a new one.
    pub has_changed: bool,
}

#[derive(Debug)]
pub struct Updater {
    /// As adapted so far.
    pub model: DynamicsModel,
    pub channels: Vec<Channel>,
    pub noise: Vec<RowNoise>,
    /// The greatest share that the change takes: of any stated bound, and of those on the loads.
    pub moved: f64,
    pub loaded: f64,
    source: Source,
    is_trained: bool,
    limit: f64,
    freedoms: Vec<Freedom>,
    bounds: Vec<Bound>,
    checkpoint: Checkpoint,
    /// Of the checkpoint.
    doubt: WeightPredictor,
    tracker: Tracker,
    hindsight: Hindsight,
}

impl Updater {
    /// A trained model keeps the weights that can't change. An untrained one learns them too.
    /// `latency` is the inputs' delay and lag.
    pub fn new(system: &System, model: DynamicsModel, is_trained: bool, latency: f64) -> Self {
        let (structure, posterior) = (&model.structure, &model.posterior);
        let limit = system.learning.adapt_limit;
        let (source, channels, mut freedoms) = match structure.arm.as_ref().zip(system.arm.as_ref())
        {
            Some((nominal, settings)) => (
                Source::Arm(Box::new(ArmSource::new(nominal, &posterior.mean))),
                arm::channels(settings),
                arm::freedoms(nominal, settings, &posterior.mean, limit),
            ),
            None => {
                let scales = equations::scales(system, &mut FieldPredictor::new(&model));
                (
                    Source::Equations(Box::new(EquationSource::new(
                        &model,
                        system.robot.inputs.len(),
                    ))),
                    equations::channels(structure, &scales),
                    equations::freedoms(system, &model, &scales, is_trained),
                )
            }
        };
        freedoms.retain(|freedom| !is_trained || freedom.changes());
        let first = |freedom: &Freedom| if is_trained { 0.0 } else { freedom.size };
        let first: Vec<_> = freedoms.iter().map(first).collect();
        let noise = |it: &Channel| RowNoise::new(it, structure.noise[it.state], is_trained);
        let belief = Belief::new(&first, channels.len());
        Self {
            noise: channels.iter().map(noise).collect(),
            moved: 0.0,
            loaded: 0.0,
            bounds: Bound::of_each(&freedoms),
            checkpoint: Checkpoint::new(posterior, &freedoms),
            doubt: WeightPredictor::new(posterior, 1),
            tracker: Tracker::new(belief, is_trained),
            hindsight: Hindsight::new(latency),
            model,
            channels,
            source,
            is_trained,
            limit,
            freedoms,
        }
    }

    /// Scores a window, and then learns from it.
    pub fn take(&mut self, window: &Window, lesson: Lesson) -> Verdict {
        let label = self.label(window);
        if !label.is_usable(&self.channels) {
            self.tracker.skip();
            return Verdict { is_missed: true, ..Verdict::default() };
        }
        let freedoms = self.freedoms.clone();
        let (evidence, errors, is_missed) = self.weigh(window, &label, &freedoms);
        let mut verdict = Verdict { is_missed, ..Verdict::default() };
        let mut local = self.bounds_at(&label);
        local.extend(self.inertia_bounds(&label));
        let bounds = self.bounds.iter().chain(&local);
        let has_learned = match lesson {
            Lesson::Whole => {
                self.hindsight.note(&evidence, &self.tracker.belief.mean);
                let fit = self.tracker.take(&evidence, &errors);
                for (r, (noise, z)) in self.noise.iter_mut().zip(fit.innovations).enumerate() {
                    let sliding = 1.0 - STICTION * label.stiction[r] / evidence.rows[r].variance;
                    noise.follow(z, sliding, window.duration());
                }
                if self.tracker.is_unsettled()
                    && let Some(swings) = self.hindsight.swings()
                {
                    self.tracker.retreat(&freedoms);
                    self.noise.iter_mut().zip(swings).for_each(|(noise, it)| noise.allow(it));
                }
                true
            }
            Lesson::Unlearning if self.tracker.is_unsettled() => self.tracker.review(&evidence),
            _ => {
                self.tracker.skip();
                false
            }
        };
        let belief = &mut self.tracker.belief;
        verdict.is_pressed = belief.follows.then(|| bounds::confine(belief, bounds.clone()));
        // A bad reading says nothing of the bounds where the robot really is.
        if verdict.is_pressed.is_some() || !is_missed {
            self.moved = bounds::share(bounds, &belief.mean).min(1.0);
            let loads = local[..2 * self.channels.len()].iter();
            self.loaded = bounds::share(loads, &belief.mean).min(1.0);
        }
        verdict.has_changed = has_learned && self.publish(&label).is_some();
        verdict
    }

    fn label(&mut self, window: &Window) -> Label {
        match &mut self.source {
            Source::Equations(source) => source.label(window, &self.channels),
            Source::Arm(source) => {
                let sensors: Vec<_> = self.noise.iter().map(|it| it.trained.sensor).collect();
                source.label(window, &sensors)
            }
        }
    }

    /// The bounds on the loads and the gains, where the robot is.
    fn bounds_at(&self, label: &Label) -> Vec<Bound> {
        let both = |features: &DMatrix<f64>, column: usize, range| {
            Bound::both(self.freedoms.iter().map(|it| features[(it.weight, column)]), range)
        };
        let loads = self.channels.iter().enumerate().flat_map(|(r, channel)| {
            both(&label.loads, r, [-1.0, 1.0].map(|side| side * self.limit * channel.scale))
        });
        let factor = GAIN[usize::from(!self.is_trained)];
        let range = [factor.recip() - 1.0, factor - 1.0];
        loads.chain((0..label.gains.ncols()).flat_map(|j| both(&label.gains, j, range))).collect()
    }

    /// An arm's feedback grows with its learned inertia. A contact looks like a heavy payload, but
    /// adds no inertia, so without these the wrist would oscillate.
    fn inertia_bounds(&mut self, label: &Label) -> Vec<Bound> {
        let (Source::Arm(source), true) = (&mut self.source, self.is_trained) else {
            return Vec::new();
        };
        let shares = &source.inertias(label);
        let normal = |j: usize| self.freedoms.iter().map(move |it| shares[(it.weight, j)]);
        (0..shares.ncols()).map(|j| Bound::quiet(normal(j), GAIN[0] - 1.0)).collect()
    }

    /// Makes `model` that of the belief. It stays as it is if that gives none.
    fn publish(&mut self, label: &Label) -> Option<()> {
        let mut posterior = self.checkpoint.plus(&self.tracker.belief, &self.freedoms)?;
        if let Source::Arm(source) = &mut self.source {
            source.accept(&mut posterior)?;
        }
        self.model.posterior = posterior;
        for ((channel, noise), unit) in self.channels.iter().zip(&self.noise).zip(&label.units) {
            let published = &mut self.model.structure.noise[channel.state];
            *published = noise.trained;
            published.process += if self.is_trained { 0.0 } else { noise.extra / (unit * unit) };
        }
        Some(())
    }
}
