//! Control barrier functions: the law's command, dither included, is moved as little as they need.
//!
//! Nothing here allocates after `new`, unless the solver falls back to Clarabel.

mod body;
mod braking;
mod catch_up;
mod condition;
mod foresight;
mod smoothing;
mod step;

use body::BodyBarriers;
use braking::Brakes;
use catch_up::CatchUp;
use condition::Spare;
use foresight::Foresight;
use smoothing::Smoothing;
pub use step::Surroundings;

use super::Softening;
use crate::collision::MAX_NEAR;
use crate::control::Step;
use crate::control::local::{Point, Rows};
use crate::robot::Robot;
use crate::solver::{Cone, ManyCones};
use crate::system::System;
use crate::task::{BarrierEvaluator, Forecast, Means, Reading};

/// The seconds over which a robot that starts past a barrier is brought back to it.
const RETURN: f64 = 2.0;
/// After a gap of fewer seconds it does not start anew, or each fault would move a barrier out.
const BRIEF: f64 = 0.25;

/// How far a barrier is moved out, to where the robot started, and how fast it comes back.
#[derive(Debug, Clone, Copy, Default)]
struct Allowance {
    size: f64,
    speed: f64,
}

#[derive(Debug)]
pub struct BarrierFilter {
    /// If not, it only reports the margins.
    pub steers: bool,
    /// Whether its last step was the controller's last.
    pub is_running: bool,
    /// The time of that last step, or NaN.
    last_time: f64,
    robot: Robot,
    has_rate_limits: bool,
    /// At the state, and at that of one latency ahead.
    evaluator: BarrierEvaluator,
    ahead: BarrierEvaluator,
    body: Option<BodyBarriers>,
    foresight: Foresight,
    catch_up: CatchUp,
    brakes: Brakes,
    /// Of the pull that brings an arm's reference back.
    softening: Softening,
    rows: Rows,
    solver: ManyCones,
    /// The states whose rates a barrier needs from the model. For each state, that rate at the last
    /// input that was tried, and its deviation with the noise.
    watched: Vec<usize>,
    rates: Vec<f64>,
    deviations: Vec<f64>,
    /// That input's z, and the seconds since.
    tried: Point,
    age: f64,
    smoothing: Smoothing,
    /// Whether some ḣ needs the model too.
    has_modelled_speeds: bool,
    /// For each barrier but the body's.
    allowances: Vec<Allowance>,
    // For each barrier.
    spares: Vec<Spare>,
    is_tried: Vec<bool>,
    /// The cones of this step: the forecast's, those of catching up, and then one for each of `shaped`, which has its
    /// barrier and whether it takes the mean gain.
    cones: Vec<Cone>,
    shaped: Vec<(usize, bool)>,
}

impl BarrierFilter {
    /// `None` if there is no barrier.
    pub fn new(system: &System) -> Option<Box<Self>> {
        let (robot, barriers) = (&system.robot, &system.barriers);
        let (n, m, count) = (robot.states.len(), robot.inputs.len(), barriers.list.len());
        let evaluator = system.has_barriers().then(|| BarrierEvaluator::new(barriers))?;
        let body = BodyBarriers::new(system);
        let most = count + body.as_ref().map_or(0, |_| MAX_NEAR);
        let forecast = Forecast::new(barriers, &system.task, &robot.inputs);
        let foresight = Foresight::new(forecast, &system.task, evaluator.clone());
        let catch_up = CatchUp::new(robot);
        let cones = foresight.len() + catch_up.len() + most;
        let modelled = |sparse: &[(usize, f64)]| -> Vec<_> {
            sparse.iter().map(|entry| entry.0).filter(|&state| !barriers.is_exact[state]).collect()
        };
        let both = barriers.list.iter().zip(&evaluator.readings);
        let speeds = both.filter(|it| it.0.degree == 2).flat_map(|it| modelled(&it.1.gradient));
        let mut watched: Vec<_> = speeds.collect();
        let has_modelled_speeds = !watched.is_empty();
        watched.extend(evaluator.readings.iter().flat_map(|reading| modelled(&reading.direction)));
        watched.extend(body.iter().flat_map(|_| m..n));
        watched.sort_unstable();
        watched.dedup();
        Some(Box::new(Self {
            steers: true,
            is_running: false,
            last_time: f64::NAN,
            robot: robot.clone(),
            has_rate_limits: robot.inputs.iter().any(|input| input.max_rate.is_finite()),
            ahead: evaluator.clone(),
            evaluator,
            body,
            foresight,
            catch_up,
            brakes: Brakes::new(robot),
            softening: Softening::new(system),
            rows: Rows::new(&robot.limits),
            solver: ManyCones::new(m, cones, 2 * m + robot.limits.rows.len()),
            watched,
            rates: vec![0.0; n],
            deviations: vec![0.0; n],
            tried: Point::default(),
            age: f64::INFINITY,
            smoothing: Smoothing::new(n),
            has_modelled_speeds,
            allowances: vec![Allowance::default(); count],
            spares: vec![Spare::default(); most],
            is_tried: vec![false; most],
            cones: vec![Cone::new(m); cones],
            shaped: Vec::with_capacity(most),
        }))
    }

    /// Gives `step` the nearest barrier at `state`.
    fn report(&mut self, state: &[f64], step: &mut Step) {
        let count = self.evaluator.read(state).len();
        step.set_barrier(self.evaluator.nearest(0..count));
    }

    /// For a step at `now` that is a fault. With a `state`, it reports on that.
    pub fn pause(&mut self, now: f64, state: Option<&[f64]>, step: &mut Step) {
        self.is_running = false;
        state.inspect(|state| self.report(state, step));
        if let Some(BodyBarriers { screen, .. }) = self.body.as_mut().filter(|_| self.steers) {
            screen.scene.obstacles.advance(now);
            step.nearest = state.and_then(|state| screen.measure(state));
        }
    }

    /// A barrier's relative degree, and its readings now and one latency ahead. The body's are read
    /// only once.
    #[inline]
    fn read(&self, index: usize) -> (usize, &Reading, &Reading) {
        let Self { evaluator, ahead, .. } = self;
        match self.body.as_ref().zip(index.checked_sub(self.allowances.len())) {
            Some((body, own)) => (2, &body.screen.readings[own], &body.screen.readings[own]),
            None => {
                let degree = evaluator.barriers.list[index].degree;
                (degree, &evaluator.readings[index], &ahead.readings[index])
            }
        }
    }

    /// Whether the forecast alone keeps it.
    fn is_forecast(&self, index: usize) -> bool {
        self.foresight.forecast.means.get(index) == Some(&Means::Forecast)
    }

    /// Makes the next step a first one.
    pub fn reset(&mut self) {
        (self.is_running, self.last_time) = (false, f64::NAN);
    }

    /// Whether the robot is on its way back from where it started, or may start anew.
    pub fn is_lenient(&self) -> bool {
        !self.is_running || self.allowances.iter().any(|allowance| allowance.speed > 0.0)
    }

    /// Takes up the state at `now`, and moves each barrier that the robot started past `seconds`
    /// further back to its place. A robot that must lean to come back needs room for that too. Returns
    /// whether it goes on from an earlier step.
    fn resume(&mut self, now: f64, seconds: f64) -> bool {
        let was_running = std::mem::replace(&mut self.is_running, true);
        let gap = now - std::mem::replace(&mut self.last_time, now);
        let goes_on = was_running || (0.0..BRIEF).contains(&gap);
        if !was_running {
            self.smoothing.clear();
            self.shaped.clear();
        }
        let each = self.allowances.iter_mut().zip(&self.evaluator.readings);
        for ((allowance, reading), room) in each.zip(&self.foresight.most_rooms) {
            let depth = (room - reading.margin).max(0.0);
            *allowance = match goes_on {
                true if depth == 0.0 => Allowance::default(),
                true => Allowance {
                    size: (allowance.size - seconds * allowance.speed).clamp(0.0, depth),
                    ..*allowance
                },
                false => Allowance { size: depth, speed: depth / RETURN },
            };
        }
        goes_on
    }
}
