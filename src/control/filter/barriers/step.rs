//! One step of the barriers: which of them need a cone, and the program over those.

use super::BarrierFilter;
use super::smoothing::Smoothing;
use crate::control::estimate::{Observer, lag};
use crate::control::local::{LocalModel, Point};
use crate::control::reference::{AntiWindup, Generator};
use crate::control::{Certified, Outcome, Step};
use crate::robot::{MAX_STATES, driven};
use crate::solver::{Cone, InputBox, Solution};
use crate::system::SolverChoice;
use crate::task::along;

/// The program is solved at most this often in a step. The last time, it has every barrier.
const ROUNDS: usize = 4;
/// A cone that can hold is passed by about the move of z over its weight. It counts as unmet from ten
/// times that, and from this share of the move, which allows for cones that nearly oppose one another.
const PASSED: f64 = 1e-3;
/// The seconds for which an arm's deviations are recent.
const RECENT: f64 = 0.02;

/// What the earlier stages have found in this step.
pub struct Surroundings<'a> {
    pub now: f64,
    /// Since the last step.
    pub seconds: f64,
    pub solver: SolverChoice,
    /// Whether it was swapped in since the last step.
    pub has_new_model: bool,
    /// As measured.
    pub state: &'a [f64],
    pub observer: &'a Observer,
    pub generator: &'a mut Generator,
    pub local: &'a mut LocalModel,
}

impl Surroundings<'_> {
    /// The seconds by which the barriers' correction is smoothed. Only a trained model knows the latency
    /// that this adds to.
    #[inline]
    pub(super) fn lag(&self) -> f64 {
        let is_trained = f64::from(self.local.model.is_trained());
        is_trained * Smoothing::lag(self.observer.direct, self.local.barrier_rate)
    }
}

impl BarrierFilter {
    /// Moves the command of `step` within `allowed`, a box around the last one that was `sent`.
    pub fn apply(
        &mut self,
        mut around: Surroundings,
        sent: &Point,
        allowed: &InputBox,
        step: &mut Step,
    ) {
        let Surroundings { now, seconds, state, observer, has_new_model, .. } = around;
        self.report(state, step);
        if !self.steers {
            return;
        }
        if observer.state != state {
            self.evaluator.read(&observer.state);
        }
        let state = &observer.state[..];
        self.age += if self.is_running && !has_new_model { seconds } else { RECENT };
        let goes_on = self.resume(now, seconds);
        self.ahead.read(&observer.ahead);
        self.brakes.foresee(around.local, &self.robot, &observer.ahead, &observer.load);
        self.screen(&around, goes_on);
        self.smoothing.watch([around.state, state], around.local.barrier_rate * seconds);

        let (m, is_pulling) = (step.command.len(), around.generator.anti_windup.is_active());
        let [proposed, mut z] = [&step.command[..], sent].map(|it| around.local.variables(it));
        let target: Point =
            std::array::from_fn(|j| proposed[j] + around.generator.anti_windup.pull[j]);
        if self.has_modelled_speeds {
            self.try_at(&proposed[..m], around.local);
        }
        (0..self.spares.len()).for_each(|index| self.spares[index] = self.spare(index, &around));
        let (frame, coasting) = (&around.local.frame, &mut [0.0; MAX_STATES][..state.len()]);
        driven(&frame.field, &z[..m], coasting);
        self.foresight.shape(
            (&self.robot, frame, &observer.missed),
            [state, &around.generator.goal, coasting],
            &self.evaluator.readings,
            |index| self.allowances[index].size,
            &mut self.cones,
        );
        let cones = &mut self.cones[self.foresight.len()..][..self.catch_up.len()];
        let is_trained = around.local.model.is_trained();
        let missed = if is_trained { &observer.missed } else { &[0.0; MAX_STATES][..state.len()] };
        let states = is_pulling.then_some([state, &around.generator.reference.state, missed]);
        self.catch_up.shape(states, around.local.barrier_rate, cones);

        let (solved, is_lost) =
            self.solve(&mut around, allowed, &target[..m], is_pulling, &mut z[..m]);
        self.judge(&target[..m], &z[..m], solved, is_lost, step);
        // A brake that builds up as fast as its rate limit lets it has no time to lose.
        let is_slewing = self.has_rate_limits && solved.is_some() && {
            let (input, bounds) =
                (around.local.frame.input(&z), allowed.min.iter().zip(&allowed.max));
            bounds.zip(input).any(|((min, max), u)| (u - min).min(max - u) < PASSED * (max - min))
        };
        let share = if is_slewing { 1.0 } else { lag(seconds, around.lag()) };
        let is_lagging = self.smoothing.correct(&proposed[..m], &mut z[..m], share);
        if solved.is_some() || is_lagging {
            allowed.clamp(&around.local.frame.input(&z), &mut step.command);
            if step.certificate == Certified::Inside {
                step.certificate = Certified::Outside;
            }
            let change: Point = std::array::from_fn(|j| z[j] - proposed[j]);
            self.give_way(around, &change, step.is_held_back);
        }
    }

    /// Takes the `change` of z from the reference too, and sets the pull that will bring that back.
    fn give_way(&mut self, around: Surroundings, change: &Point, is_held_back: bool) {
        let Surroundings { seconds, state, generator, local, .. } = around;
        let (gains, effect) =
            (&local.frame.field[state.len()..], &mut [0.0; MAX_STATES][..state.len()]);
        for (column, change) in gains.chunks_exact(state.len()).zip(change) {
            effect.iter_mut().zip(column).for_each(|(sum, gain)| *sum += change * gain);
        }
        generator.concede(effect, seconds, lag(seconds, local.model.latency()), is_held_back);
        if let Some(arm) = self.robot.dynamics.arm() {
            let (AntiWindup { offset, drift, pull, .. }, joints) =
                (&mut generator.anti_windup, arm.joints.len());
            *pull = self.softening.feedback(local, offset, seconds);
            drift[..joints].copy_from_slice(&offset[joints..]);
        } else {
            generator.recover(gains, |input| local.frame.metric.scaled(|j| input[j]));
        }
    }

    /// Sets the rates and their deviations for z.
    fn try_at(&mut self, z: &[f64], local: &mut LocalModel) {
        driven(&local.frame.field, z, &mut self.rates);
        self.deviations.fill(0.0);
        if local.variances(&self.watched, z, &mut self.deviations) {
            for &state in &self.watched {
                self.deviations[state] = (self.deviations[state] + local.noise_of(state)).sqrt();
            }
        }
        self.tried[..z.len()].copy_from_slice(z);
        self.age = 0.0;
    }

    /// Whether every barrier that has no cone is so far from acting at z, that an arm's recent deviations
    /// can tell. They cost more than all else here. A deviation is taken to have doubled at most, and
    /// the model to be wholly unsure of what z has changed by.
    fn are_far(&mut self, z: &[f64], local: &LocalModel) -> bool {
        if self.age >= RECENT || local.gains.is_none() {
            return false;
        }
        driven(&local.frame.field, z, &mut self.rates);
        let moved = z.iter().zip(&self.tried).map(|(a, b)| (a - b).abs()).sum();
        let mut each = self.is_tried.iter().enumerate();
        each.all(|(index, &is_tried)| is_tried || self.is_clear(index, local, [2.0, moved]))
    }

    /// Whether a barrier surely holds at the last z: a deviation is at most the sum of its parts'. Each
    /// of those counts so many `times`, and `more`.
    #[inline]
    fn is_clear(&self, index: usize, local: &LocalModel, [times, more]: [f64; 2]) -> bool {
        if self.is_forecast(index) {
            return true;
        }
        let (direction, beta) = (&self.read(index).2.direction, local.model.beta());
        let part = |&(i, slope): &(usize, f64)| slope.abs() * (times * self.deviations[i] + more);
        let most: f64 = direction.iter().map(part).sum();
        let room = along(direction, &self.rates) + self.spares[index].room - beta * most;
        room >= 0.0 && room * room >= beta * beta * local.friction.stiction(direction)
    }

    /// How many of the cones are set.
    fn used(&self) -> usize {
        self.foresight.len() + self.catch_up.len() + self.shaped.len()
    }

    /// Builds a barrier's cone, and returns whether it has one.
    fn add(&mut self, index: usize, around: &mut Surroundings) -> bool {
        self.is_tried[index] = true;
        let mut cones = std::mem::take(&mut self.cones);
        let is_unsure = self.shape(index, around, &mut cones[self.used()]);
        self.cones = cones;
        self.shaped.extend(is_unsure.map(|is_unsure| (index, is_unsure)));
        is_unsure.is_some()
    }

    /// Finds the z nearest to `target`. It comes in as the last command. Returns how the program was
    /// solved if it had to be, and whether a barrier that does not hold is out of every input's reach.
    fn solve(
        &mut self,
        around: &mut Surroundings,
        allowed: &InputBox,
        target: &[f64],
        mut must_solve: bool,
        z: &mut [f64],
    ) -> (Option<Solution>, bool) {
        // The barriers that acted in the last step will most likely act again.
        self.is_tried.fill(false);
        self.shaped.drain(..).for_each(|(index, _)| self.is_tried[index] = true);
        for index in 0..self.is_tried.len() {
            if self.is_tried[index] {
                self.is_tried[index] = self.add(index, around);
            }
        }
        let is_passed = |cones: &[Cone], z: &[f64]| cones.iter().any(|cone| cone.value(z) > 0.0);
        let (forecasts, others) = self.cones[..self.used()].split_at(self.foresight.len());
        must_solve = must_solve
            || is_passed(forecasts, target)
            || is_passed(&others[self.catch_up.len()..], target);
        let (mut solved, mut is_lost) = (None, false);
        for round in 1..=ROUNDS {
            if must_solve {
                if solved.is_none() {
                    self.rows.set(&around.local.frame, &self.robot.limits, allowed);
                }
                let program = self.rows.program(&self.cones[..self.used()], target);
                solved = Some(self.solver.solve(&program, around.solver, z));
            }
            let (at, known) = (if solved.is_some() { &*z } else { target }, self.used());
            if self.are_far(at, around.local) {
                break;
            }
            self.try_at(at, around.local);
            for index in 0..self.is_tried.len() {
                if !self.is_tried[index] && !self.is_clear(index, around.local, [1.0, 0.0]) {
                    is_lost |= !self.add(index, around);
                }
            }
            must_solve = is_passed(&self.cones[known..self.used()], at);
            if !must_solve {
                break;
            }
            for index in (0..self.is_tried.len()).filter(|_| round + 1 == ROUNDS) {
                if !self.is_tried[index] && !self.is_forecast(index) {
                    self.add(index, around);
                }
            }
        }
        if solved.is_none() {
            z.copy_from_slice(target);
        }
        (solved, is_lost)
    }

    /// Says in `step` what the barriers did, and keeps for the next step those that acted.
    fn judge(
        &mut self,
        target: &[f64],
        z: &[f64],
        solved: Option<Solution>,
        is_lost: bool,
        step: &mut Step,
    ) {
        let moved = target.iter().zip(z).map(|(a, b)| (a - b).powi(2)).sum::<f64>().sqrt();
        let (forecasts, cones) = self.cones.split_at(self.foresight.len());
        let (mut cones, mut is_unmet) = (cones[self.catch_up.len()..].iter(), is_lost);
        self.shaped.retain(|_| {
            let Some(cone) = cones.next() else { return false };
            let excess = cone.value(z);
            is_unmet |= excess > PASSED.max(10.0 / cone.slack_weight) * moved;
            solved.is_some() && excess > -PASSED * moved
        });
        let foreseen = (0..forecasts.len()).filter(|&k| forecasts[k].value(z) > 0.0);
        let braking =
            self.shaped.iter().map(|entry| entry.0).filter(|&it| it < self.allowances.len());
        let acting =
            self.evaluator.nearest(foreseen.map(|k| self.foresight.barrier_of(k)).chain(braking));
        let [body_acts, overlaps] = self.judge_body(step);
        step.is_held_back = acting.is_some() || body_acts;
        if acting.is_some() && step.margin >= 0.0 {
            step.set_barrier(acting);
        }
        step.outcome = match solved {
            Some(Solution::Failed) => Outcome::SolverFailed,
            _ if is_unmet || overlaps => Outcome::BarrierUnmet,
            _ if self.shaped.iter().any(|entry| entry.1) => Outcome::BarrierUnsure,
            Some(Solution::Fallback) => Outcome::Fallback,
            _ => step.outcome,
        };
    }
}
