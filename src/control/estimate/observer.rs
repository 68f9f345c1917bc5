//! One disturbance observer and one predictor. With F(x, u) the model's ẋ, L the latency and α the
//! barriers' rate,
//!
//! ```text
//! F̄ = F(x̂, u) through a lag of L           what the commands that act now should do
//! ṙ = α·(M(F̄ − ẋ) − r)                     the residual: the load that the model misses
//! ḋ = k·(clamp(r) − d)                     its slow part, which the command carries
//! x̂ = x + L·(F̄ − M⁻¹r)                     the state when the next command begins to act
//! ```
//!
//! For an arm M is the mass matrix, so r and d are efforts. For equations it is the identity. A
//! position moves by its velocity alone. Nothing here allocates after `new`.

use crate::control::local::LocalModel;
use crate::robot::State;
use crate::system::System;

/// An arm's k over its bandwidth. d then acts as the fastest integrator that does not oscillate, and adds
/// little noise. For equations d follows r at once, since it is only used at rest.
const SLOW: f64 = 0.2;

/// Each vector is over the states.
#[derive(Debug)]
pub struct Observer {
    /// x̂
    pub ahead: Vec<f64>,
    /// The robot's ẋ now, F̄ − M⁻¹r.
    pub rate: Vec<f64>,
    /// What the local model lacks of ẋ, although it carries d: M⁻¹(d − r).
    pub missed: Vec<f64>,
    /// d
    pub load: Vec<f64>,
    /// r, and M⁻¹r.
    residual: Vec<f64>,
    deficit: Vec<f64>,
    /// F for the last command, and F̄.
    commanded: Vec<f64>,
    acting: Vec<f64>,
    rows: Vec<Row>,
    /// The last state, if the last step had one and was no fault.
    last: Vec<f64>,
    pub is_running: bool,
    /// The share of the way from F̄ to F that the last step covered.
    share: f64,
}

#[derive(Debug)]
struct Row {
    variable: State,
    /// The state that is its rate.
    velocity: Option<usize>,
    /// k
    slowness: f64,
    /// What the inputs can give it, in the unit of d.
    authority: f64,
}

/// The share of the way that a lag covers in a step. With the step's hold, it is `latency` late.
pub fn lag(seconds: f64, latency: f64) -> f64 {
    (seconds / (latency + seconds / 2.0)).min(1.0)
}

impl Observer {
    pub fn new(system: &System) -> Self {
        let (robot, linear) = (&system.robot, &system.task.linear);
        let scale = |j: usize| robot.inputs[j].scale().unwrap_or(0.0);
        let row = |(i, variable): (usize, &State)| {
            let (slowness, authority) = match (&system.arm, i.checked_sub(robot.inputs.len())) {
                (Some(arm), Some(joint)) => (SLOW * arm.bandwidths[joint], scale(joint)),
                (Some(_), None) => (0.0, 0.0),
                (None, _) => {
                    let k = linear.states.iter().position(|&state| state == i);
                    let reach = |k| {
                        (0..robot.inputs.len()).map(|j| linear.b[(k, j)].abs() * scale(j)).sum()
                    };
                    (f64::INFINITY, k.map_or(0.0, reach))
                }
            };
            let velocity = robot.dynamics.velocity_of(i);
            Row { variable: variable.clone(), velocity, slowness, authority }
        };
        let zeros = || vec![0.0; robot.states.len()];
        Self {
            ahead: zeros(),
            rate: zeros(),
            missed: zeros(),
            load: zeros(),
            residual: zeros(),
            deficit: zeros(),
            commanded: zeros(),
            acting: zeros(),
            rows: robot.states.iter().enumerate().map(row).collect(),
            last: zeros(),
            is_running: false,
            share: 0.0,
        }
    }

    /// Forgets the load, which a new model knows for itself.
    pub fn forget(&mut self) {
        for (i, deficit) in self.deficit.iter().enumerate() {
            self.acting[i] -= deficit;
            self.commanded[i] -= deficit;
        }
        let Self { missed, load, residual, deficit, .. } = self;
        [missed, load, residual, deficit].into_iter().for_each(|vector| vector.fill(0.0));
    }

    /// The robot is not under control, and of its load only the slow part is still known.
    pub fn pause(&mut self) {
        self.is_running = false;
        self.residual.copy_from_slice(&self.load);
        self.missed.fill(0.0);
    }

    /// Sets x̂ and d, `seconds` after the last step. With no command known to be on its way, x̂ is
    /// `state`. d heads for no more than the share `bound` of what the inputs can give.
    #[inline]
    pub fn predict(&mut self, state: &[f64], [seconds, latency]: [f64; 2], bound: f64) {
        if !self.is_running {
            self.rate.fill(0.0);
            return self.ahead.copy_from_slice(state);
        }
        for (i, acting) in self.acting.iter_mut().enumerate() {
            *acting += self.share * (self.commanded[i] - *acting);
            self.rate[i] = *acting - self.deficit[i];
        }
        for (i, row) in self.rows.iter().enumerate() {
            let exact = row.velocity.map(|v| state[v] + latency / 2.0 * self.rate[v]);
            self.ahead[i] = state[i] + latency * exact.unwrap_or(self.rate[i]);
            let (most, share) = (bound * row.authority, (row.slowness * seconds).min(1.0));
            self.load[i] += share * (self.residual[i].max(-most).min(most) - self.load[i]);
        }
    }

    /// Ends a step at `state`, `seconds` after the last.
    #[inline]
    pub fn update(&mut self, local: &LocalModel, state: &[f64], seconds: f64) {
        let Self { missed, load, residual, deficit, acting, rows, last, .. } = self;
        let was_running = std::mem::replace(&mut self.is_running, true);
        if was_running {
            for (i, row) in rows.iter().enumerate() {
                deficit[i] =
                    seconds * acting[i] - (row.variable.nearest(state[i], last[i]) - last[i]);
            }
            local.to_loads(deficit);
            let rate = local.barrier_rate;
            let gain = rate / (1.0 + rate * seconds);
            for i in 0..state.len() {
                residual[i] += gain * (deficit[i] - seconds * residual[i]);
                // The rate of a free state need not be finite.
                residual[i] = if residual[i].is_finite() { residual[i] } else { 0.0 };
            }
        }
        for i in 0..state.len() {
            (last[i], deficit[i], missed[i]) = (state[i], residual[i], load[i] - residual[i]);
        }
        local.to_rates(deficit);
        if local.has_barriers {
            local.to_rates(missed);
        }
        if !was_running {
            acting.copy_from_slice(deficit);
        }
        self.share = lag(seconds, local.model.latency());
    }

    /// Takes the command of the step that has just been [`update`](Self::update)d.
    #[inline]
    pub fn send(&mut self, local: &LocalModel, command: &[f64]) {
        local.rate(command, &mut self.commanded);
        self.commanded.iter_mut().filter(|rate| !rate.is_finite()).for_each(|rate| *rate = 0.0);
    }
}
