//! One label's way into the model: it is scored, absorbed and confined.

use nalgebra::{DMatrix, DVector};

use super::arm::{self, ArmSource};
use super::belief::{Belief, Evidence, Row};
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
use crate::model::dynamics::{DynamicsModel, FieldPredictor};
use crate::system::System;

/// A stuck joint's error keeps its sign over many labels, so each counts for less.
const STICTION: f64 = 4.0;
/// An input's effect stays within this factor of the checkpoint's: a trained one's, and the nominal one's.
const GAIN: [f64; 2] = [2.0, 3.0];
/// The seconds without excitation after which the robot is at rest.
const RESTING: f64 = 1.0;
/// A label is missed beyond so many deviations, plus this share of what the inputs can give.
const MISSED: (f64, f64) = (3.0, 0.01);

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
    /// The greatest share of a stated bound that the change takes.
    pub moved: f64,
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
    /// The seconds since any row was excited.
    unexcited: f64,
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
                    equations::channels(system, structure, &scales),
                    equations::freedoms(system, &model, &scales, is_trained),
                )
            }
        };
        freedoms.retain(|freedom| !is_trained || freedom.changes());
        let first = |freedom: &Freedom| if is_trained { 0.0 } else { freedom.size };
        let first: Vec<_> = freedoms.iter().map(first).collect();
        let noise = |it: &Channel| RowNoise::new(it, structure.noise[it.state], is_trained);
        let checkpoint = Checkpoint::new(posterior, &freedoms);
        let mut belief = Belief::new(&first, channels.len());
        // A surprise may be the checkpoint's own error. That must go to the weights that training
        // was unsure of, and not to a load. An arm's are mostly those of links, which stay.
        if matches!(source, Source::Equations(_)) {
            let unsure = checkpoint.covariance(&freedoms);
            for (freedom, variance) in freedoms.iter_mut().zip(&unsure.diagonal()) {
                freedom.notable = freedom.notable.max(variance.sqrt());
            }
            belief.unsure = Some(unsure.into());
        }
        Self {
            noise: channels.iter().map(noise).collect(),
            moved: 0.0,
            bounds: Bound::of_each(&freedoms),
            checkpoint,
            doubt: WeightPredictor::new(posterior, 1),
            tracker: Tracker::new(belief, is_trained),
            hindsight: Hindsight::new(latency),
            unexcited: 0.0,
            model,
            channels,
            source,
            is_trained,
            limit,
            freedoms,
        }
    }

    /// Scores a window, and then learns from it.
    pub fn take(&mut self, window: &Window, lesson: Lesson, is_standing: bool) -> Verdict {
        let label = self.label(window);
        if !label.is_usable(&self.channels) {
            self.tracker.skip();
            return Verdict { is_missed: true, ..Verdict::default() };
        }
        let freedoms = self.freedoms.clone();
        let (evidence, errors, is_missed) = self.weigh(window, &label, &freedoms, is_standing);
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
        }
        verdict.has_changed = has_learned && self.publish(&label).is_some();
        verdict
    }

    fn label(&mut self, window: &Window) -> Label {
        match &mut self.source {
            Source::Equations(source) => source.label(window, &self.channels),
            Source::Arm(source) => {
                let sensors: Vec<_> = self.noise.iter().map(|it| it.trained.sensor).collect();
                let mut doubts = vec![0.0; self.model.posterior.mean.len()];
                for (k, freedom) in self.freedoms.iter().enumerate() {
                    doubts[freedom.weight] = self.tracker.belief.covariance[(k, k)];
                }
                source.label(window, &sensors, &doubts)
            }
        }
    }

    /// Also returns each row's error over its noise, and whether the label is missed.
    fn weigh<'a>(
        &mut self,
        window: &Window,
        label: &Label,
        freedoms: &'a [Freedom],
        is_standing: bool,
    ) -> (Evidence<'a>, Vec<f64>, bool) {
        let (duration, count) = (window.duration(), self.channels.len());
        let sensors: Vec<_> = self.noise.iter().map(|noise| noise.trained.sensor).collect();
        let (mut rows, mut errors, mut is_missed) = (Vec::new(), Vec::new(), false);
        let mut drifts = vec![0.0; freedoms.len()];
        for (r, (channel, noise)) in self.channels.iter().zip(&mut self.noise).enumerate() {
            let all = label.features.column(r);
            let mut own = DVector::from_fn(freedoms.len(), |k, _| all[freedoms[k].weight]);
            let slopes = label.sensing.column(r) / duration;
            let readings: f64 = slopes.iter().zip(&sensors).map(|(a, it)| 2.0 * a * a * it).sum();
            let process = noise.trained.process * label.units[r].powi(2);
            let doubt = self.doubt.spread(all.as_slice()).covariance[0] + label.missed[r];
            let stiction = STICTION * label.stiction[r];
            let variance = process + noise.extra + doubt + stiction;

            let change = self.tracker.belief.mean.rows(0, own.len());
            let error = label.values[r] - own.dot(&change);
            errors.push(error / (variance + readings).sqrt());
            // Noise that has grown since training is a fault too.
            let allowed = variance + readings - if self.is_trained { noise.extra } else { 0.0 };
            is_missed |= error.abs() > MISSED.0 * allowed.sqrt() + MISSED.1 * channel.scale;

            let dry = freedoms.iter().enumerate().filter(|it| it.1.is_dry);
            let dry: f64 = dry.map(|(k, it)| own[k] * (change[k] - it.least)).sum();
            // Without training the rest is mostly the model's error, which only learning removes.
            let rest = if self.is_trained { noise.extra + stiction } else { noise.least() };
            let is_excited = noise.excite(&mut own, freedoms, process + readings + rest);
            self.unexcited *= f64::from(!is_excited);
            let [creep, carried] =
                noise.creep(channel.creep, stiction > process + noise.extra, duration);
            for (k, freedom) in freedoms.iter().enumerate().filter(|it| own[it.0] != 0.0) {
                if is_excited || freedom.is_offset {
                    let opens = freedom.drift > 0.0 && !freedom.is_offset;
                    let opening = if opens { noise.openness() * freedom.size } else { 0.0 };
                    drifts[k] = (freedom.drift.max(opening).powi(2) * duration).max(drifts[k]);
                }
                if channel.offset == Some(freedom.weight) {
                    drifts[k] += variance * (creep / own[k]).powi(2);
                }
            }
            // The command makes up only for the friction of a reference that moves. Under one that
            // stands, the load must carry it too, or the joint would crawl the last of the way.
            let error = error + if is_standing && self.is_trained { carried * dry } else { 0.0 };
            let entries = own.iter().copied().chain(slopes.iter().map(|slope| -slope));
            let entries = entries.chain(slopes.iter().copied());
            let features = DVector::from_iterator(own.len() + 2 * count, entries);
            rows.push(Row { features, value: error + own.dot(&change), variance });
        }
        self.unexcited += duration;
        let continues = window.continues;
        (Evidence { freedoms, rows, drifts, sensors, continues, duration }, errors, is_missed)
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
        let shares = source.inertias(label);
        let normal =
            |j: usize| self.freedoms.iter().map(|it| shares[(it.weight, j)]).collect::<Vec<_>>();
        (0..shares.ncols()).map(|j| Bound::quiet(normal(j).into_iter(), GAIN[0] - 1.0)).collect()
    }

    /// Whether the robot rests, so that the load is a measured one.
    pub fn is_settled(&self) -> bool {
        !self.tracker.is_unsettled() && self.unexcited > RESTING
    }

    /// Before the first label of [`Lesson::Unlearning`].
    pub fn switch_off(&mut self) {
        self.tracker.extend();
    }

    /// Returns to a trained checkpoint, and says whether `model` is a new one.
    pub fn give_up(&mut self, window: &Window) -> bool {
        if !self.tracker.restart() {
            return false;
        }
        self.moved = 0.0;
        let label = self.label(window);
        self.publish(&label).is_some()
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
