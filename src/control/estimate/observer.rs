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
/// little noise.
pub const OBSERVER_SHARE: f64 = 0.2;
/// For equations, k over α. Slower, d trails a new load, and faster, it feeds the swing of a crane.
const EQUATIONS: f64 = 2.0;

/// In units of α: the gain of an arm's barriers on its velocities, and the rate at which the smooth
/// estimate of those follows the readings.
const BARRIER_GAIN: f64 = 3.0;
const FOLLOWING: f64 = 2.0;

/// Each vector is over the states.
#[derive(Debug)]
pub struct Observer {
    /// x, and the model's own way to it.
    pub state: Vec<f64>,
    smooth: Vec<f64>,
    /// The share of the velocities' fast part that x keeps.
    pub direct: f64,
    /// x̂
    pub ahead: Vec<f64>,
    /// The robot's ẋ now, F̄ − M⁻¹r.
    pub rate: Vec<f64>,
    /// What the local model lacks of ẋ, although it carries d: M⁻¹(d − r).
    pub missed: Vec<f64>,
    /// d, and with barriers M⁻¹d.
    pub load: Vec<f64>,
    pub carried: Vec<f64>,
    /// r, and M⁻¹r.
    pub residual: Vec<f64>,
    deficit: Vec<f64>,
    /// F for the last command, and F̄.
    commanded: Vec<f64>,
    pub acting: Vec<f64>,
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
            let k = linear.states.iter().position(|&state| state == i);
            let reach =
                |k| (0..robot.inputs.len()).map(|j| linear.b[(k, j)].abs() * scale(j)).sum();
            let authority = match system.arm {
                Some(_) => i.checked_sub(robot.inputs.len()).map_or(0.0, scale),
                None => k.map_or(0.0, reach),
            };
            let velocity = robot.dynamics.velocity_of(i);
            Row { variable: variable.clone(), velocity, authority }
        };
        let zeros = || vec![0.0; robot.states.len()];
        Self {
            state: zeros(),
            smooth: zeros(),
            direct: 1.0,
            ahead: zeros(),
            rate: zeros(),
            missed: zeros(),
            load: zeros(),
            carried: zeros(),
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
    pub fn predict(&mut self, local: &LocalModel, state: &[f64], seconds: f64, bound: f64) {
        let (latency, joints) = (local.model.latency(), state.len() / 2);
        self.state.copy_from_slice(state);
        if !self.is_running {
            self.rate.fill(0.0);
            self.smooth.copy_from_slice(state);
            return self.ahead.copy_from_slice(state);
        }
        for (i, acting) in self.acting.iter_mut().enumerate() {
            *acting += self.share * (self.commanded[i] - *acting);
            self.rate[i] = *acting - self.deficit[i];
        }
        if let Some(gains) = &local.gains {
            self.direct = gains.directness(BARRIER_GAIN * local.barrier_rate);
            let share = (FOLLOWING * local.barrier_rate * seconds).min(1.0);
            for (i, smooth) in self.smooth.iter_mut().enumerate().skip(joints) {
                *smooth += seconds * self.rate[i];
                *smooth += share * (state[i] - *smooth);
                self.state[i] += (1.0 - self.direct) * (*smooth - state[i]);
            }
        }
        let state = &self.state;
        for (i, row) in self.rows.iter().enumerate() {
            let exact = row.velocity.map(|v| state[v] + latency / 2.0 * self.rate[v]);
            self.ahead[i] = state[i] + latency * exact.unwrap_or(self.rate[i]);
            let of_arm = local.gains.as_ref().map(|it| OBSERVER_SHARE * it.bandwidths[i % joints]);
            let pace = of_arm.unwrap_or(EQUATIONS * local.barrier_rate);
            let (most, share) = (bound * row.authority, (pace * seconds).min(1.0));
            let urge =
                local.gains.as_ref().zip(i.checked_sub(joints)).map_or(0.0, |(it, j)| it.urges[j]);
            self.load[i] += share * (self.residual[i].max(-most).min(most) - self.load[i]);
            if of_arm.is_none() {
                self.load[i] = self.load[i].max(-most).min(most);
            }
            if (self.load[i] + seconds * urge).abs() < most {
                self.load[i] += seconds * urge;
                self.residual[i] += seconds * urge;
            }
        }
    }

    /// Ends a step, `seconds` after the last.
    #[inline]
    pub fn update(&mut self, local: &LocalModel, seconds: f64) {
        let Self { state, missed, load, residual, deficit, acting, rows, last, .. } = self;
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
            self.carried.copy_from_slice(load);
            local.to_rates(&mut self.carried);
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
