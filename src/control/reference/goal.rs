//! Whether a goal can be held, and taking one up.

use super::{Entry, Generator, Mode, Refusal};
use crate::error::ensure;
use crate::robot::{Field, MAX_INPUTS, MAX_STATES};

/// A rate that is below this share of the terms that make it up is rounding.
const ROUNDING: f64 = 1e-6;

impl Generator {
    /// A state without a value keeps its goal. What the `nominal` dynamics can't hold is refused, and
    /// so is what takes more input than there is by the `learned` ones.
    pub fn set_goal<'a>(
        &mut self,
        values: &[Option<f64>],
        nominal: &'a mut dyn Field,
        learned: Option<&'a mut dyn Field>,
    ) -> Result<(), Refusal> {
        ensure!(self.mode != Mode::Released(Entry::Hold), Refusal::NotHeld);
        let (n, m) = (self.home.len(), self.bias.len());
        ensure!(values.len() == n, Refusal::WrongSize { what: "goal", found: values.len() });
        let (goal, input) = (&mut [0.0; MAX_STATES][..n], &mut [0.0; MAX_INPUTS][..m]);
        for (state, value) in values.iter().enumerate() {
            goal[state] = value.unwrap_or(if self.auto.contains(&state) {
                self.home[state]
            } else {
                self.goal[state]
            });
            let Some(value) = *value else { continue };
            ensure!(value.is_finite(), Refusal::NotFinite { what: "goal", state, value });
            ensure!(self.states().contains(&state), Refusal::Free(state));
            ensure!(!self.auto.contains(&state), Refusal::Auto(state));
        }
        self.excluding(goal).map_or(Ok(()), |index| Err(Refusal::Barrier(index)))?;
        self.equilibrium.solve(nominal, goal, &self.anchor, input);
        let drift = self.drift(nominal, goal, input, |_| 0.0);
        let field = learned.unwrap_or(nominal);
        self.equilibrium.solve(field, goal, &self.anchor, input);
        for &state in self.states() {
            let value = goal[state];
            ensure!(
                self.robot.states[state].clearance(value, value) > 0.0,
                Refusal::OutsideEnvelope { state, value }
            );
        }
        drift.or(self.excess("the goal", input)).map_or(Ok(()), Err)?;
        // A robot that is where it can't be held must still be allowed to leave.
        let what = "a point on the way to the goal";
        let on_the_way = self.waypoints(field, goal).map(|input| self.excess(what, &input[..m]));
        let first = on_the_way.into_iter().skip_while(Option::is_some).flatten().next();
        first.filter(|why| matches!(why, Refusal::InputLimit { .. })).map_or(Ok(()), Err)?;
        self.take_over(Mode::Goal);
        if let Mode::Released(_) = self.mode {
            self.given.iter_mut().zip(values).for_each(|(it, value)| *it |= value.is_some());
        }
        if self.reference.is_streaming() {
            self.brake();
        } else if self.states().iter().all(|i| goal[*i] == self.goal[*i] || self.auto.contains(i)) {
            // A goal that is sent again and again must not start its move anew.
            return Ok(());
        }
        self.take_goal(goal, input);
        self.plan(field);
        Ok(())
    }

    /// The first of the file's barriers that `state` is not inside, but for those on a free state.
    pub(super) fn excluding(&mut self, state: &[f64]) -> Option<usize> {
        let (evaluator, tracked) = (self.barriers.as_mut()?, &self.equilibrium.inverse.states);
        evaluator.read(state);
        let mut given = evaluator.barriers.sources.iter().zip(&evaluator.readings);
        let excluding = given.find(|(_, reading)| {
            reading.gradient.iter().all(|entry| tracked.contains(&entry.0))
                && (reading.margin.is_nan() || reading.margin <= 0.0)
        });
        excluding.map(|(&source, _)| source)
    }

    /// Why `field` can't hold the goal, if it can't. `tolerance` is the rate that each state may keep.
    pub fn obstacle(
        &mut self,
        field: &mut dyn Field,
        tolerance: impl Fn(usize) -> f64,
    ) -> Option<Refusal> {
        let (goal, input) =
            (&mut [0.0; MAX_STATES][..self.goal.len()], &mut [0.0; MAX_INPUTS][..self.bias.len()]);
        goal.copy_from_slice(&self.goal);
        self.equilibrium.hold(field, goal, &self.anchor, input);
        self.excess("the goal", input).or(self.drift(field, goal, input, tolerance))
    }

    /// After the equilibrium has been solved at `goal`, the state whose rate is furthest from zero.
    fn drift(
        &self,
        field: &mut dyn Field,
        goal: &[f64],
        input: &[f64],
        tolerance: impl Fn(usize) -> f64,
    ) -> Option<Refusal> {
        let (field, metric) = (field.at(goal), &self.equilibrium.inverse.metric);
        let weight = |k: usize| metric[(k, k)].sqrt();
        let terms = |(k, &i): (usize, &usize)| {
            let sizes = field[i..].iter().step_by(goal.len()).zip([&1.0].into_iter().chain(input));
            weight(k) * sizes.map(|(a, y)| (a * y).abs()).sum::<f64>()
        };
        let scale = self.states().iter().enumerate().map(terms).fold(1e-3, f64::max);
        let rates = self.equilibrium.residual.iter().zip(self.states()).enumerate();
        let excess = rates
            .map(|(k, (&rate, &state))| (weight(k) * (rate.abs() - tolerance(state)), state, rate));
        let (_, state, rate) = excess
            .filter(|(excess, ..)| excess.is_nan() || *excess > ROUNDING * scale)
            .max_by(|a, b| a.0.total_cmp(&b.0))?;
        Some(Refusal::Drifts { state, rate })
    }

    fn excess(&self, what: &'static str, input: &[f64]) -> Option<Refusal> {
        let (limits, biased) = (&self.robot.limits, &mut [0.0; MAX_INPUTS][..input.len()]);
        (0..input.len()).for_each(|j| biased[j] = input[j] + self.bias[j]);
        let is_outside = |&j: &usize| !(limits.min[j]..=limits.max[j]).contains(&biased[j]);
        let input = (0..input.len()).find(is_outside).map(|input| Refusal::InputLimit {
            what,
            input,
            needed: biased[input],
        });
        input.or(limits.rows.iter().position(|row| row.room(biased) < 0.0).map(Refusal::Constraint))
    }
}
