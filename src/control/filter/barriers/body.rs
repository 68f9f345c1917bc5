//! The barriers of an arm's body. They are numbered after the file's and the limits, anew in each step.

use super::condition::{BRAKING, Spare};
use super::{BarrierFilter, Surroundings};
use crate::collision::{Horizon, Obstacles, Planner, Scene, Screen};
use crate::control::Step;
use crate::control::motion::Follower;
use crate::robot::MAX_INPUTS;
use crate::system::System;
use crate::task::along;

/// In m/s². Spheres at rest are near if the law, or the model's doubt, would need no more than this
/// to make their barrier act. The distance that follows is kept within these metres.
const ACCELERATION: f64 = 12.0;
const DISTANCE: [f64; 2] = [0.03, 0.15];
/// The most seconds that braking is taken to last.
const LONGEST: f64 = 2.0;

#[derive(Debug)]
pub struct BodyBarriers {
    pub screen: Screen,
    planner: Planner,
    /// The seconds in which the whole arm could come to rest, along the way that it goes.
    stopping: f64,
}

impl BodyBarriers {
    pub fn new(system: &System) -> Option<Self> {
        let (arm, cell) = system.cell()?;
        let (scene, joints) = (Scene::new(arm, cell), arm.joints.len());
        let planner = Planner::new(&scene, 2 * joints);
        Some(Self { planner, screen: Screen::new(scene, joints, system.period()), stopping: 0.0 })
    }
}

impl BarrierFilter {
    pub fn obstacles(&mut self) -> Option<&mut Obstacles> {
        self.body.as_mut().map(|body| &mut body.screen.scene.obstacles)
    }

    /// Checks so many more `poses` of an excitation that waits for its plan.
    #[inline]
    pub fn plan(&mut self, follower: &mut Follower, poses: usize) {
        if let Some(BodyBarriers { screen, planner, .. }) = &mut self.body {
            follower.plan(|it, is_new| planner.advance(&mut screen.scene, it, is_new, poses));
        }
    }

    /// Finds this step's, and renumbers those that acted in the last.
    pub(super) fn screen(&mut self, around: &Surroundings, goes_on: bool) {
        let Some(BodyBarriers { screen, stopping, .. }) = &mut self.body else { return };
        let (local, state, first) = (&*around.local, &around.observer.state, self.allowances.len());
        let (rate, velocities) = (local.barrier_rate, &state[state.len() / 2..]);
        let against: [f64; MAX_INPUTS] =
            std::array::from_fn(|j| -velocities.get(j).unwrap_or(&0.0));
        let square: f64 = velocities.iter().map(|it| it * it).sum();
        let [most, fastest] = self.brakes.authority(&local.frame, &against, &self.robot);
        let seconds = square / (BRAKING * most) + (square / (BRAKING * fastest)).sqrt();
        *stopping = if square > 1e-12 { seconds.min(LONGEST) } else { 0.0 };
        let soon = 2.0 / rate + local.model.loop_latency();
        let horizon = Horizon {
            distance: (ACCELERATION / (rate * rate)).clamp(DISTANCE[0], DISTANCE[1]),
            seconds: [soon, 2.0 * soon + *stopping],
        };
        screen.scene.obstacles.advance(around.now);
        screen.read(state, horizon, goes_on);
        self.shaped.retain_mut(|(index, _)| {
            let Some(own) = index.checked_sub(first) else { return true };
            screen.successor(own).map(|own| *index = first + own).is_some()
        });
        self.spares.resize(first + screen.len(), Spare::default());
        self.is_tried.resize(first + screen.len(), false);
    }

    /// How hard stopping the whole arm would brake for a barrier, if it is one of the body's. The screen
    /// counts on that, so a barrier that counted on less would come into the program already passed.
    pub(super) fn least_braking(&self, index: usize, state: &[f64]) -> f64 {
        let body =
            self.body.as_ref().filter(|it| index >= self.allowances.len() && it.stopping > 0.0);
        body.map_or(0.0, |it| -along(&self.read(index).1.direction, state) / it.stopping)
    }

    /// Names the nearest pair in `step`. Returns whether any acted, and whether any overlap.
    pub(super) fn judge_body(&self, step: &mut Step) -> [bool; 2] {
        let Some(BodyBarriers { screen, .. }) = &self.body else { return [false; 2] };
        let acted = self.shaped.iter().filter_map(|it| it.0.checked_sub(self.allowances.len()));
        let acting = screen.nearest_of(acted);
        step.nearest = acting.filter(|_| !screen.overlaps()).or_else(|| screen.nearest());
        [acting.is_some(), screen.overlaps()]
    }
}
