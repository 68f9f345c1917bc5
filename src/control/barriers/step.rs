//! One step of the barriers: which of them need a cone, and the program over those.

use super::Keeper;
use super::local::Point;
use super::observer::lag;
use crate::control::arm::ArmLaw;
use crate::control::policy::Policy;
use crate::control::{Certified, Cone, Outcome, Program, Step};
use crate::model::dynamics::{FieldPredictor, RateNoise};
use crate::robot::{MAX_INPUTS, MAX_STATES, driven};
use crate::system::SolverChoice;
use crate::task::{Means, along};

/// The barriers' rate is at most this over the latency. Beyond, they would overshoot.
const PHASE: f64 = 0.2;
/// The program is solved at most this often in a step. The last time, it has every barrier.
const ROUNDS: usize = 4;
/// A cone that can hold is passed by about the move of z over its weight. It counts as unmet from ten
/// times that, and from this share of the move, which allows for cones that nearly oppose one another.
const PASSED: f64 = 1e-3;
const UNBOUNDED: [Point; 2] = [[f64::NEG_INFINITY; MAX_INPUTS], [f64::INFINITY; MAX_INPUTS]];

/// What the conditions of one step share.
pub struct Moment<'a> {
    /// α, per second.
    pub rate: f64,
    pub latency: f64,
    pub beta: f64,
    pub predictor: Option<&'a mut FieldPredictor>,
    /// For each state, or empty with no model.
    pub noise: &'a [RateNoise],
}

impl Moment<'_> {
    /// The variance of a label of this state's rate, over the time that a barrier takes to act.
    pub fn noise_of(&self, state: usize) -> f64 {
        self.noise.get(state).map_or(0.0, |noise| noise.variance(self.rate.recip()))
    }
}

impl Keeper {
    /// After the law has filled `step` at `state`, `elapsed` seconds after the last.
    pub fn keep(
        &mut self,
        policy: &mut Policy,
        mut arm: Option<&mut ArmLaw>,
        [now, elapsed]: [f64; 2],
        state: &[f64],
        step: &mut Step,
    ) {
        self.report(state, step);
        if !self.steers {
            return;
        }
        let (m, latency) = (step.command.len(), policy.latency());
        let (beta, solver) = (policy.beta(), policy.settings.solver);
        let rate = policy.settings.barrier_rate.min(PHASE / latency);
        let seconds = if elapsed > 0.0 { elapsed.min(5.0 * self.period) } else { self.period };
        self.resume(now, seconds, state, rate);
        self.proposed[..m].copy_from_slice(&step.command);
        let ahead = &self.observer.ahead(&self.robot.dynamics, latency)[..state.len()];
        self.ahead.read(ahead);

        let Policy { model, generator, tracking, .. } = policy;
        let (mut predictor, noise) = model.as_mut().and_then(|model| model.0.dynamics()).unzip();
        let inputs = [&step.command[..], &self.sent[..m]];
        let [proposed, mut z] = match &mut arm {
            Some(law) => {
                let (mechanics, offset) = law.mechanics(predictor.as_deref_mut());
                mechanics.set(ahead, &tracking.reference);
                self.local.foresee(mechanics, offset, ahead, &self.robot.states);
                self.local.set_arm(mechanics, offset, ahead, inputs)
            }
            None => {
                let models = (predictor.as_deref_mut(), &mut self.nominal);
                let states = [ahead, &tracking.reference];
                self.local.set_equations(models, states, &generator.trim, inputs)
            }
        };
        let coasting = &mut [0.0; MAX_STATES][..state.len()];
        driven(&self.local.field, &z[..m], coasting);
        let anti_windup = &generator.anti_windup;
        let target: Point = std::array::from_fn(|j| proposed[j] + anti_windup.pull[j]);
        let mut moment = Moment { rate, latency, beta, predictor, noise: noise.unwrap_or(&[]) };
        if self.has_modelled_speeds {
            self.try_at(&proposed[..m], &mut moment);
        }
        (0..self.spares.len()).for_each(|index| self.spares[index] = self.spare(index, &moment));
        let (readings, allowances) = (&self.evaluator.readings, &self.allowances);
        self.foresight.shape(
            (&self.robot, &self.local, &self.observer.missed),
            [state, &generator.goal, coasting],
            readings,
            |index| allowances[index].size,
            &mut self.cones,
        );

        let must_solve = anti_windup.is_active();
        let (first, count) = (self.foresight.len(), self.pace.len());
        let paced = must_solve.then_some([state, &generator.reference.state]);
        self.pace.shape(paced, rate, &mut self.cones[first..][..count]);
        let (solved, is_lost) =
            self.solve(&mut moment, solver, &target[..m], must_solve, &mut z[..m]);
        if solved.is_some() {
            let input = self.local.input(&z);
            for (j, command) in step.command.iter_mut().enumerate() {
                *command = input[j].max(self.bounds.min[j]).min(self.bounds.max[j]);
            }
            if step.certificate == Certified::Inside {
                step.certificate = Certified::Outside;
            }
        }
        self.judge(&target[..m], &z[..m], solved, is_lost, step);
        self.observer.send(&self.rates, lag(seconds, latency));

        if solved.is_some() && generator.reference.motion.is_some() {
            let change: Point = std::array::from_fn(|j| z[j] - proposed[j]);
            let gains = &self.local.field[state.len()..];
            let effect = &mut [0.0; MAX_STATES][..state.len()];
            for (column, change) in gains.chunks_exact(state.len()).zip(change) {
                effect.iter_mut().zip(column).for_each(|(sum, gain)| *sum += change * gain);
            }
            generator.concede(effect, seconds, lag(seconds, latency), step.is_held_back);
            match arm {
                Some(law) => law.recover(moment.predictor, &mut generator.anti_windup, seconds),
                None => generator.recover(gains, |input| self.local.metric.scaled(|j| input[j])),
            }
        }
    }

    /// Sets the rates and their deviations for z.
    fn try_at(&mut self, z: &[f64], moment: &mut Moment) {
        driven(&self.local.field, z, &mut self.rates);
        self.deviations.fill(0.0);
        if let Some(predictor) = &mut moment.predictor {
            self.local.variances(predictor, &self.watched, z, &mut self.deviations);
            for &state in &self.watched {
                self.deviations[state] = (self.deviations[state] + moment.noise_of(state)).sqrt();
            }
        }
    }

    /// Whether a barrier surely holds at the last z: a deviation is at most the sum of its parts'.
    fn is_clear(&self, index: usize, beta: f64) -> bool {
        if self.foresight.forecast.means[index] == Means::Forecast {
            return true;
        }
        let direction = &self.ahead.readings[index].direction;
        let most: f64 = direction.iter().map(|&(i, slope)| slope.abs() * self.deviations[i]).sum();
        let room = along(direction, &self.rates) + self.spares[index].0 - beta * most;
        room >= 0.0 && room * room >= beta * beta * self.local.stiction(direction)
    }

    /// How many of the cones are set.
    fn used(&self) -> usize {
        self.foresight.len() + self.pace.len() + self.shaped.len()
    }

    /// Builds a barrier's cone, and returns whether it has one.
    fn add(&mut self, index: usize, moment: &mut Moment) -> bool {
        self.is_tried[index] = true;
        let mut cones = std::mem::take(&mut self.cones);
        let is_unsure = self.shape(index, moment, &mut cones[self.used()]);
        self.cones = cones;
        self.shaped.extend(is_unsure.map(|is_unsure| (index, is_unsure)));
        is_unsure.is_some()
    }

    /// Finds the z nearest to `target`. It comes in as the last command. Returns how the program was
    /// solved if it had to be, and whether a barrier that does not hold is out of every input's reach.
    fn solve(
        &mut self,
        moment: &mut Moment,
        solver: SolverChoice,
        target: &[f64],
        mut must_solve: bool,
        z: &mut [f64],
    ) -> (Option<Outcome>, bool) {
        // The barriers that acted in the last step will most likely act again.
        self.is_tried.fill(false);
        self.shaped.drain(..).for_each(|(index, _)| self.is_tried[index] = true);
        for index in 0..self.is_tried.len() {
            if self.is_tried[index] {
                self.is_tried[index] = self.add(index, moment);
            }
        }
        let is_passed = |cones: &[Cone], z: &[f64]| cones.iter().any(|cone| cone.value(z) > 0.0);
        let (forecasts, others) = self.cones[..self.used()].split_at(self.foresight.len());
        must_solve = must_solve
            || is_passed(forecasts, target)
            || is_passed(&others[self.pace.len()..], target);
        let (mut solved, mut is_lost) = (None, false);
        for round in 1..=ROUNDS {
            if must_solve {
                if solved.is_none() {
                    self.local.limit(&self.robot.limits, &self.bounds);
                }
                let program = Program {
                    cones: &self.cones[..self.used()],
                    centre: target,
                    min: &UNBOUNDED[0][..z.len()],
                    max: &UNBOUNDED[1][..z.len()],
                    rows: self.local.finite_rows(),
                };
                solved = Some(self.solver.solve(&program, solver, z));
            }
            let (at, known) = (if solved.is_some() { &*z } else { target }, self.used());
            self.try_at(at, moment);
            let is_near = |keeper: &Self, index: usize, beta: f64| {
                !keeper.is_tried[index] && !keeper.is_clear(index, beta)
            };
            for index in 0..self.is_tried.len() {
                if is_near(self, index, moment.beta) {
                    is_lost |= !self.add(index, moment);
                }
            }
            must_solve = is_passed(&self.cones[known..self.used()], at);
            if !must_solve {
                break;
            }
            for index in (0..self.is_tried.len()).filter(|_| round + 1 == ROUNDS) {
                if !self.is_tried[index] && self.foresight.forecast.means[index] != Means::Forecast
                {
                    self.add(index, moment);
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
        solved: Option<Outcome>,
        is_lost: bool,
        step: &mut Step,
    ) {
        let moved = target.iter().zip(z).map(|(a, b)| (a - b).powi(2)).sum::<f64>().sqrt();
        let (forecasts, cones) = self.cones.split_at(self.foresight.len());
        let (mut cones, mut is_unmet) = (cones[self.pace.len()..].iter(), is_lost);
        self.shaped.retain(|_| {
            let Some(cone) = cones.next() else { return false };
            let excess = cone.value(z);
            is_unmet |= excess > PASSED.max(10.0 / cone.slack_weight) * moved;
            solved.is_some() && excess > -PASSED * moved
        });
        let foreseen = (0..forecasts.len()).filter(|&k| forecasts[k].value(z) > 0.0);
        let braking = self.shaped.iter().map(|entry| entry.0);
        let acting =
            self.evaluator.nearest(foreseen.map(|k| self.foresight.barrier_of(k)).chain(braking));
        step.is_held_back = acting.is_some();
        if step.is_held_back && step.margin >= 0.0 {
            step.set_barrier(acting);
        }
        step.outcome = match solved {
            Some(Outcome::SolverFailed) => Outcome::SolverFailed,
            _ if is_unmet => Outcome::BarrierUnmet,
            _ if self.shaped.iter().any(|entry| entry.1) => Outcome::BarrierUnsure,
            Some(Outcome::Fallback) => Outcome::Fallback,
            _ => step.outcome,
        };
    }
}
