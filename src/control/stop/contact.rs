//! Finds an effort on an arm that its model can't explain.
//!
//! It is the observer's residual through a quicker filter, against the model as it was trained. So
//! neither the load that the command carries nor adapting hides it. A joint trips where it passes
//!
//! ```text
//! stop_force·lever + the model's doubt
//! ```
//!
//! The lever is the most effort that a unit force on the arm gives that joint, in this pose.

use super::{Sensors, Trip};
use crate::control::estimate::Observer;
use crate::control::local::{BODIES, FRICTION, LocalModel, unmodelled};
use crate::model::dynamics::FieldPredictor;
use crate::robot::arm::{HEAVIEST_ROTOR, MAX_JOINTS, PerJoint, Tool};
use crate::system::System;

/// The filter's time constant in seconds, to which the states' interval adds.
const LAG: f64 = 0.016;
/// The load of so many first seconds was there from the start, up to the arm's own weight and so many
/// times the force.
const START: f64 = 0.3;
const HEAVIEST: f64 = 2.0;
/// Elastic gears ring. So a jolt counts so many times, and so does a swing to the other side.
const GEARS: f64 = 2.0;
const DEVIATIONS: f64 = 3.0;
/// Per second, the rate at which a doubt is forgotten.
const FADING: f64 = 10.0;
/// A joint may stand under so many times its dry friction: it may be at the other edge, and stick harder.
const STANDING: f64 = 3.0;

#[derive(Debug, Clone, Copy, Default)]
struct Joint {
    /// The size of its efforts, and the most that its rotor can be.
    scale: f64,
    rotor: f64,
    /// Whether it moves the tool, and so can be soft.
    is_of_tool: bool,
    /// Its velocity through the filter, with the model's acceleration and without.
    expected: f64,
    smooth: f64,
    /// The efforts that the reference's acceleration takes, through the filter.
    wanted: f64,
    doubt: f64,
    /// How far the residual has lately been below what is explained, and above.
    swings: [f64; 2],
    /// When its reading last changed: the residual, and the load that the command carried.
    moving: f64,
    load: f64,
}

impl Joint {
    /// The doubt about the effort that the reference's acceleration takes. Until its gears have wound up, a
    /// joint answers a change of that as its rotor alone would.
    #[inline]
    fn jolt(&mut self, wanted: f64, share: f64) -> f64 {
        let jolt = wanted - self.wanted;
        self.wanted += share * jolt;
        BODIES * wanted.abs() + GEARS * jolt.abs()
    }

    /// By how much a residual that is so far below what is explained, or above, passes the recent doubts.
    #[inline]
    fn excess(&mut self, [below, above]: [f64; 2], doubt: f64, seconds: f64) -> f64 {
        let kept = (1.0 - FADING * seconds).max(0.0);
        let [low, high] = self.swings.map(|swing| swing * kept);
        (self.doubt, self.swings) =
            (doubt.max(self.doubt * kept), [low.max(below), high.max(above)]);
        (below - GEARS * high).max(above - GEARS * low) - self.doubt
    }
}

#[derive(Debug)]
pub struct Contact {
    force: f64,
    hand: f64,
    period: f64,
    joints: Vec<Joint>,
    /// The residual, and what it was at the start.
    pub missed: PerJoint,
    pub baseline: PerJoint,
    /// The seconds of control since then.
    age: f64,
    /// Whether no load is known from before.
    is_first: bool,
}

impl Contact {
    /// `None` for a robot from equations.
    pub fn new(system: &System) -> Option<Self> {
        let (arm, settings) = system.require_arm("").ok()?;
        let most = if settings.guesses_rotors { HEAVIEST_ROTOR } else { 1.0 + BODIES };
        let chain = Tool::new(arm, &settings.tool.link).chain;
        let joint = |j: usize| Joint {
            is_of_tool: chain[j],
            scale: settings.ratings[j].scale,
            rotor: most * arm.drives[j].rotor,
            ..Joint::default()
        };
        Some(Self {
            force: system.controller.stop_force?,
            hand: arm.hand(),
            period: system.period(),
            joints: (0..arm.joints.len()).map(joint).collect(),
            missed: [0.0; MAX_JOINTS],
            baseline: [0.0; MAX_JOINTS],
            age: 0.0,
            is_first: true,
        })
    }

    /// Forgets the load, as under a new model.
    pub fn restart(&mut self) {
        (self.age, self.baseline, self.is_first) = (0.0, [0.0; MAX_JOINTS], true);
    }

    /// Takes the load anew, but only while the arm rests: it may be next to what has stopped it.
    pub fn resume(&mut self) {
        (self.age, self.is_first) = (0.0, self.is_first && self.age == 0.0);
    }

    /// A joint's load from before the `trip`, whose cause the observer has begun to take for one. One
    /// that would keep up its `velocity` is friction.
    pub fn load_before(&self, trip: Trip, joint: usize, velocity: f64) -> f64 {
        let (first, last) = (self.baseline[joint], self.joints[joint].load);
        if trip == Trip::Fall {
            return self.missed[joint];
        }
        let is_friction = (last - first) * velocity > 0.0;
        if is_friction || matches!(trip, Trip::Contact { .. }) { first } else { last }
    }

    /// The accelerations that the model misses, and those that the arm has, each through the `lag`.
    #[inline]
    fn filter(
        &mut self,
        observer: &Observer,
        sensors: &Sensors,
        [seconds, waiting, lag]: [f64; 3],
    ) -> (PerJoint, PerJoint) {
        let count = self.joints.len();
        // What a late step or state brings has gathered all that while.
        let late = (sensors.gap - self.period - waiting).max(0.0);
        let spread = late / (late + lag);
        let (mut surprise, mut accelerations) = ([0.0; MAX_JOINTS], [0.0; MAX_JOINTS]);
        for (j, joint) in self.joints.iter_mut().enumerate() {
            let velocity = sensors.state[count + j];
            if observer.is_running && self.age > 0.0 {
                joint.expected += seconds * observer.acting[count + j];
            } else {
                (joint.expected, joint.smooth) = (velocity, velocity);
            }
            joint.expected += spread * (velocity - joint.expected);
            surprise[j] = (joint.expected - velocity) / lag;
            accelerations[j] = (velocity - joint.smooth) / lag;
            joint.expected -= seconds * surprise[j];
            joint.smooth += seconds * accelerations[j];
        }
        (surprise, accelerations)
    }

    /// Takes a step that has placed `local`, before the `observer` does. To an arm that `is_soft`, a
    /// contact is no fault, and only a frozen sensor is looked for. `swerve` is what the barriers add
    /// to the accelerations.
    #[inline]
    pub fn take(
        &mut self,
        (observer, local, sensors): (&Observer, &mut LocalModel, &mut Sensors),
        ([dither, swerve], rests, is_soft): ([&[f64]; 2], bool, bool),
        seconds: f64,
    ) -> Option<Trip> {
        let (count, mechanics) = (self.joints.len(), local.model.mechanics()?);
        let waiting = local.gains.as_ref()?.waiting();
        let lag = (LAG + waiting).max(seconds);
        let (surprise, accelerations) = self.filter(observer, sensors, [seconds, waiting, lag]);
        self.missed = mechanics.times(&surprise);
        self.age += if rests || self.is_first { seconds } else { START };

        let is_trained = local.model.is_trained();
        let noise = local.model.drives().filter(|_| is_trained).map(|it| &it.noise);
        let (levers, friction) = (mechanics.kinematics.levers(self.hand), &local.friction);
        let mut wanted = local.accelerations;
        wanted.iter_mut().zip(swerve).for_each(|(sum, swerve)| *sum += swerve);
        let wanted = mechanics.times(&wanted);
        let (mut excesses, mut pushes) = ([0.0; MAX_JOINTS], [0.0; MAX_JOINTS]);
        for (j, joint) in self.joints.iter_mut().enumerate() {
            let (drive, velocity) = (&mechanics.arm.drives[j], sensors.state[count + j]);
            let (missed, force) = (self.missed[j] + local.adapted[j], self.force * levers[j]);
            let mut baseline = self.baseline[j];
            if self.age < START {
                let most = mechanics.loads[j].abs() + HEAVIEST * force;
                baseline = missed.clamp(-most, most);
                self.baseline[j] +=
                    (baseline - self.baseline[j]) * (4.0 * seconds / START).min(1.0);
            }
            let (dry, doubt, rotors) = match noise {
                Some(noise) => {
                    let deviation = DEVIATIONS * noise[j].variance(2.0 * lag).sqrt();
                    (friction.dry[j], deviation + friction.unknown[j], [0.0; 2])
                }
                None => {
                    let (dry, counted) = (FRICTION * joint.scale, drive.rotor + mechanics.added[j]);
                    let doubt = unmodelled(joint.scale, velocity, mechanics.loads[j]);
                    (dry, doubt, [-counted, joint.rotor - counted].map(|it| it * accelerations[j]))
                }
            };
            let counted = mechanics.mass[j][j] * sensors.count(j) / lag;
            let doubt = doubt + counted + GEARS * dither[j] + joint.jolt(wanted[j], seconds / lag);
            let least = baseline.min(0.0) + rotors[0].min(rotors[1]);
            let most = baseline.max(0.0) + rotors[0].max(rotors[1]);
            excesses[j] = joint.excess([least - missed, missed - most], doubt, seconds) - force;
            excesses[j] *= f64::from(!(is_soft && joint.is_of_tool));
            if !sensors.is_standing(j) {
                let gained = observer.load[count + j] + local.adapted[j] - self.baseline[j];
                // So much may be the model's error in the friction, which is gone at rest.
                let error = dry * f64::from(is_trained);
                (joint.moving, joint.load) =
                    (missed, self.baseline[j] + gained - gained.clamp(-error, error));
            }
            let net = (missed + mechanics.friction[j]).abs() - joint.moving.abs();
            pushes[j] =
                net - STANDING * dry - (doubt - friction.unknown[j]) * f64::from(noise.is_some());
        }
        if excesses.iter().chain(&pushes).all(|&excess| excess <= 0.0) {
            return None;
        }
        self.confirm(local, sensors, [excesses, pushes, levers])
    }

    /// Allows for the posterior, which costs most and so is taken last.
    fn confirm(
        &self,
        local: &mut LocalModel,
        sensors: &mut Sensors,
        [mut excesses, mut pushes, levers]: [PerJoint; 3],
    ) -> Option<Trip> {
        let (count, is_trained) = (self.joints.len(), local.model.is_trained());
        if let Some(FieldPredictor::Arm(arm)) = local.model.predictor().filter(|_| is_trained) {
            let covariance = &arm.efforts(&local.accelerations).covariance;
            for j in 0..count {
                let deviation = DEVIATIONS * covariance[j * (count + 2)].sqrt();
                excesses[j] -= deviation;
                pushes[j] -= deviation;
            }
        }
        // A reading that is no news can't show a contact.
        for j in 0..count {
            if excesses[j].max(pushes[j]) > 0.0 && sensors.push(j) {
                excesses[j] = 0.0;
            }
        }
        let share = |joint: &usize| excesses[*joint] / levers[*joint];
        let tripping = (0..count).filter(|&j| excesses[j] > 0.0);
        let joint = tripping.max_by(|a, b| share(a).total_cmp(&share(b)))?;
        Some(if sensors.has_stopped_dead(joint) {
            Trip::Frozen { state: Some(joint) }
        } else {
            Trip::Contact { joint, effort: self.missed[joint] - self.baseline[joint] }
        })
    }
}
