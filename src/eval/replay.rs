//! One pass over a recording for each controller, side by side, in memory that does not grow with it.

use std::collections::{BTreeMap, VecDeque};

use rayon::prelude::*;

use super::commands::{Commands, Replayed};
use super::{Accuracy, Trace};
use crate::control::{Controller, PreparedModel};
use crate::data::{Entry, Event, Followed, Recording, estimate_labelling, require_labels, seconds};
use crate::error::Result;
use crate::learn::{Scorer, Scores};
use crate::model::{Labelling, Model};
use crate::supervisor::Supervisor;
use crate::system::System;
use crate::task::Closest;

/// Seconds. A longer gap between stretches, or a jump back, becomes one control period in the plots.
const LONGEST_GAP: f64 = 10.0;

/// The most references that may stand ahead of their states.
const AHEAD: usize = 4096;

/// A recording, and what each controller makes of it.
pub struct Evaluation {
    /// The states at which each controller took a step.
    pub steps: u64,
    /// Unbroken runs of steps.
    pub stretches: u64,
    /// The stretches' total length, in seconds.
    pub duration: f64,
    pub states: Vec<Trace>,
    pub v: Trace,
    /// Of the nearest barrier.
    pub margin: Trace,
    pub closest: Closest,
    pub recorded: Commands,
    /// The nominal model, and then each model in the order given.
    pub candidates: Vec<Candidate>,
}

/// The nominal model or a learned one, with the controller that uses it.
pub struct Candidate {
    /// The model's own, or for the nominal model the one that training would choose.
    pub labelling: Labelling,
    pub accuracy: Accuracy,
    pub scores: Scores,
    /// For each of an arm's joints: the measured effort, and the model's.
    pub efforts: Vec<[Trace; 2]>,
    pub replayed: Replayed,
    /// What gave no label, by reason.
    pub dropped: BTreeMap<String, u64>,
    /// A model adapts with `learning.adapt`, and the nominal one never.
    pub supervisor: Supervisor,
    controller: Controller,
    /// It comes after the step at the state that made it, as it did on the robot.
    update: Option<PreparedModel>,
    scorer: Scorer,
}

impl Candidate {
    fn new(system: &System, model: Option<&Model>, labelling: Labelling) -> Result<Self> {
        let mut controller = Controller::new(system).without_stop();
        let mut supervisor = Supervisor::new(&controller)?;
        supervisor.set_adapting(model.is_some() && system.adapts())?;
        supervisor.set_model(&mut controller, model)?;
        let beta = model.map_or(0.0, |model| model.beta(system));
        Ok(Self {
            supervisor,
            update: None,
            labelling,
            accuracy: Accuracy { beta, ..Accuracy::default() },
            replayed: Replayed::new(system.robot.inputs.len()),
            dropped: BTreeMap::new(),
            controller,
            scorer: Scorer::with_labelling(system, model, labelling),
            scores: Scores::default(),
            efforts: Vec::new(),
        })
    }

    fn label(&mut self, time: f64, event: Event) {
        if let Some(scored) = self.scorer.push(event, || true) {
            self.accuracy.add(time, &scored.decay);
            self.scores.add(scored, self.accuracy.beta);
            self.efforts.resize_with(scored.efforts.len(), Default::default);
            for (j, [measured, predicted]) in self.efforts.iter_mut().enumerate() {
                let (command, effort) = (scored.commands[j], scored.efforts[j]);
                measured.push(time, command);
                predicted.push(time, command + effort.mean - effort.z);
            }
        }
        // Only now, so that no label is predicted by a model that has seen it.
        if let Some(adapter) = &mut self.supervisor.adapter
            && let Some(update) = adapter.push(event)
        {
            self.scorer.keep_up(adapter.model());
            self.update = Some(update);
        }
    }
}

struct Replay<'a> {
    system: &'a System,
    evaluation: Evaluation,
    /// The last state's time: in the plots, and in the recording.
    now: f64,
    stamp: Option<i64>,
    /// The last state and command of the open stretch, or empty.
    state: Vec<f64>,
    command: Vec<f64>,
    /// Those that have not been followed yet.
    references: VecDeque<Followed>,
    is_cut: bool,
}

/// Runs the nominal controller, and GP-CLF-SOCP with each model, on the recorded states. They
/// follow the recorded reference, or else aim at the system file's goal.
///
/// The command that is set beside a step is the one in force just before the next state: the
/// recorded controller's answer to the same state, if it kept up.
pub fn evaluate(
    system: &System,
    recording: &Recording,
    models: &[Model],
    progress: &mut dyn FnMut(&str, f64),
) -> Result<Evaluation> {
    progress("labelling", 0.0);
    let learned = |model: &Model| {
        let candidate = Candidate::new(system, Some(model), model.provenance.labelling)?;
        replay(system, recording, candidate, &mut |_, _| {})
    };
    let mut others: Vec<_> = Vec::new();
    let mut evaluation = rayon::in_place_scope(|scope| {
        scope.spawn(|_| others = models.par_iter().map(learned).collect());
        let nominal = Candidate::new(system, None, estimate_labelling(system, recording)?)?;
        replay(system, recording, nominal, progress)
    })?;
    for other in others {
        evaluation.candidates.extend(other?.candidates);
    }
    let Candidate { accuracy, dropped, .. } = &evaluation.candidates[0];
    require_labels(accuracy.score.count, dropped)?;
    Ok(evaluation)
}

fn replay(
    system: &System,
    recording: &Recording,
    candidate: Candidate,
    progress: &mut dyn FnMut(&str, f64),
) -> Result<Evaluation> {
    let evaluation = Evaluation {
        steps: 0,
        stretches: 0,
        duration: 0.0,
        states: vec![Trace::default(); system.robot.states.len()],
        v: Trace::default(),
        margin: Trace::default(),
        closest: Closest::new(&system.barriers),
        recorded: Commands::new(system.robot.inputs.len()),
        candidates: vec![candidate],
    };
    let mut replay = Replay {
        system,
        evaluation,
        now: 0.0,
        stamp: None,
        state: Vec::new(),
        command: Vec::new(),
        references: VecDeque::new(),
        is_cut: true,
    };
    let (mut events, mut seen) = (0_u64, 0_u64);
    recording.replay(|_| events += 1)?;
    recording.entries(|entry| {
        let event = match entry {
            Entry::Event(event) => event,
            Entry::Reference(reference) => return replay.expect(reference),
        };
        if seen % 4096 == 0 {
            progress("replaying", seen as f64 / events as f64);
        }
        seen += 1;
        replay.push(event);
    })?;
    let mut evaluation = replay.evaluation;
    for candidate in &mut evaluation.candidates {
        candidate.dropped = candidate.scorer.dropped(recording);
    }
    Ok(evaluation)
}

impl Replay<'_> {
    fn expect(&mut self, reference: Followed) {
        let goes_back = self.references.back().is_some_and(|last| last.time > reference.time);
        if goes_back || self.references.len() == AHEAD {
            self.references.clear();
        }
        self.references.push_back(reference);
    }

    fn push(&mut self, event: Event) {
        match event {
            Event::Command(_, command) => command.clone_into(&mut self.command),
            Event::State(stamp, state) => {
                let gap = self.stamp.map(|last| seconds(stamp.saturating_sub(last)));
                match gap {
                    Some(gap) if gap >= 0.0 && !self.state.is_empty() => self.step(gap),
                    Some(gap) if (0.0..=LONGEST_GAP).contains(&gap) => self.now += gap,
                    Some(_) => self.now += self.system.period(),
                    None => {}
                }
                self.stamp = Some(stamp);
                state.clone_into(&mut self.state);
            }
            // A labelled row has no time, and nothing ties it to its neighbours.
            Event::Labelled { x, u, .. } => {
                x.clone_into(&mut self.state);
                u.clone_into(&mut self.command);
                self.evaluation.candidates.iter_mut().for_each(|each| each.controller.reset());
                self.step(self.system.period());
            }
            Event::Cut => self.cut(),
        }
        self.evaluation.candidates.iter_mut().for_each(|each| each.label(self.now, event));
    }

    /// Takes a step at the last state, whose interval lasted `length` seconds.
    fn step(&mut self, length: f64) {
        let (time, evaluation) = (self.now, &mut self.evaluation);
        self.now += length;
        if self.command.is_empty() || length == 0.0 {
            return;
        }
        evaluation.steps += 1;
        evaluation.duration += length;
        let starts = std::mem::take(&mut self.is_cut);
        evaluation.stretches += u64::from(starts);
        evaluation.recorded.add(time, &self.command);
        let stamp = self.stamp.unwrap_or(0);
        let due = self.references.partition_point(|reference| reference.time <= stamp);
        let reference = self.references.drain(..due).next_back();
        let aged = reference.map(|it| (seconds(stamp.saturating_sub(it.time)), it));
        let aged = aged.filter(|(age, _)| *age <= self.system.controller.reference_timeout);
        for Candidate { controller, replayed, supervisor, update, .. } in &mut evaluation.candidates
        {
            if starts {
                controller.go_home();
                controller.reset();
            }
            // A model of the decay refuses it, and aims at the goal.
            if let Some((age, Followed { state, rate, .. })) = &aged {
                let _ = controller.try_reference(time - age, state, Some(rate));
            }
            replayed.add(time, controller.step(time, &self.state), &self.command);
            controller.set_acted(&self.command);
            supervisor.update(controller, update.take());
        }
        self.system.canonicalise(&mut self.state);
        evaluation.v.push(time, evaluation.candidates[0].controller.value(&self.state));
        evaluation.margin.push(time, evaluation.closest.see(&self.state));
        evaluation.states.iter_mut().zip(&self.state).for_each(|(trace, &x)| trace.push(time, x));
    }

    fn cut(&mut self) {
        let Evaluation { states, v, margin, recorded, candidates, .. } = &mut self.evaluation;
        states.iter_mut().chain([v, margin]).for_each(Trace::cut);
        recorded.cut();
        for candidate in candidates {
            candidate.accuracy.cut();
            candidate.efforts.iter_mut().flatten().for_each(Trace::cut);
            candidate.replayed.commands.cut();
        }
        self.state.clear();
        self.command.clear();
        self.is_cut = true;
    }
}
