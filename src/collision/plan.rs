//! Narrows an excitation until its path is free. It goes along the path, and where two spheres come
//! too near, it cuts the swings of the joints that brought them there. It ends after a whole pass
//! with no cut. Nothing here allocates after `new`.

use super::Scene;
use crate::robot::MAX_STATES;
use crate::robot::arm::PerJoint;
use crate::task::Excitation;

/// The poses along the path that are checked.
const POSES: usize = 400;
/// The metres that it keeps beyond the clearance, for the error of an arm that has no model yet.
const ROOM: f64 = 0.02;
/// A couple that starts nearer may lose so many metres. With none, no joint could move.
const GIVE: f64 = 0.002;
/// The share of its swing that the joint loses which did most, in one cut.
const CUT: f64 = 0.15;
/// After so many, the rest is left to the barriers.
const MOST_CUTS: usize = 1000;

#[derive(Debug)]
pub struct Planner {
    states: usize,
    /// For each couple, the gap that it must keep.
    floors: Vec<f64>,
    /// The next pose, and how many in a row were free.
    pose: usize,
    free: usize,
    cuts: usize,
}

impl Planner {
    pub fn new(scene: &Scene, states: usize) -> Self {
        Self { states, floors: vec![0.0; scene.capacity()], pose: 0, free: 0, cuts: 0 }
    }

    /// Checks up to `poses` further ones, from the path's start if `is_new`. Returns whether the
    /// plan is done.
    pub fn advance(
        &mut self,
        scene: &mut Scene,
        excitation: &mut Excitation,
        is_new: bool,
        poses: usize,
    ) -> bool {
        let [mut start, mut state, mut rate] = [[0.0; MAX_STATES]; 3];
        excitation.at(0.0, &mut start, &mut rate);
        if is_new {
            (self.pose, self.free, self.cuts) = (0, 0, 0);
            scene.place(&start[..self.states]);
            let wanted = scene.body.clearance + ROOM;
            self.floors.fill(wanted);
            for (number, couple) in scene.couples() {
                let nearest = couple.nearest(wanted + GIVE);
                self.floors[number] = nearest.map_or(wanted, |probe| probe.gap - GIVE);
            }
        }
        for _ in 0..poses {
            let time = excitation.duration() * self.pose as f64 / POSES as f64;
            excitation.at(time, &mut state, &mut rate);
            scene.place(&state[..self.states]);
            let mut blocked = scene.couples().filter_map(|(number, couple)| {
                Some(scene.gradient(number, &couple.nearest(self.floors[number])?))
            });
            if let Some(gradient) = blocked.next() {
                let blames: PerJoint = std::array::from_fn(|j| gradient[j] * (start[j] - state[j]));
                let most = blames.into_iter().fold(0.0, f64::max);
                for j in 0..self.states / 2 {
                    // A link that has gone through something finds no joint to blame.
                    let share = if most > GIVE / 10.0 { (blames[j] / most).max(0.0) } else { 1.0 };
                    excitation.narrow(j, state[j], 1.0 - CUT * share);
                }
                (self.free, self.cuts) = (0, self.cuts + 1);
            } else {
                self.free += 1;
            }
            self.pose = (self.pose + 1) % POSES;
            if self.free == POSES || self.cuts == MOST_CUTS {
                return true;
            }
        }
        false
    }
}
