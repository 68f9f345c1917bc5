//! Keeps a soft arm's reference within cap/stiffness of its tool.
//!
//! An offset takes up whatever the reference would go further, and its velocity whatever the damper would
//! push with past the cap. Each axis does so by itself, so a tool that presses still slides where it is
//! sent. A reference that retreats first uses the offset up, and once the arm is free the rest returns
//! slowly, so nothing lunges.

use super::spring::Spring;
use crate::control::reference::Generator;
use crate::robot::MAX_STATES;
use crate::robot::arm::{Arm, Jacobian, MAX_JOINTS, PerJoint, Pose, Six, halves};
use crate::system::ArmSettings;

/// Per second: the rates at which the offset returns, a retreat uses it up, and the reference is held back.
const RETURN: f64 = 5.0;
const RETREAT: f64 = 20.0;
const HOLD: f64 = 40.0;
/// It returns at up to this share of the speed limits, of which no more than `FASTEST` counts.
const RETURNING: f64 = 0.1;
const FASTEST: f64 = 3.0;
/// An arm falls, if it rises or sinks by this share of its reach against a spring that has `TAUT` of its
/// cap, that it has stretched twice as far, or that it leaves at `DROP` reaches a second.
const FALL: f64 = 0.1;
const TAUT: f64 = 0.9;
const DROP: f64 = 0.5;
/// A smaller offset, in rad or m, or a smaller share is none.
const SETTLED: f64 = 1e-6;

/// What ties the tool to its reference in this step.
pub struct Tether<'a> {
    pub spring: &'a Spring,
    /// From the tool to its reference, and by how much that is faster.
    pub way: Six,
    pub slower: Six,
    pub cap: [f64; 2],
}

impl Tether<'_> {
    pub fn pull(&self) -> Six {
        self.spring.stiffness.component_mul(&self.way)
    }

    /// The larger of the spring's force and torque, over its cap.
    pub fn strain(&self) -> f64 {
        let [force, torque] = halves(&self.pull());
        (force / self.cap[0]).max(torque / self.cap[1])
    }

    /// For each axis, what the two others leave of the cap, and at least an equal part.
    fn room(&self) -> Six {
        let (pull, sizes) = (self.pull(), halves(&self.pull()));
        Six::from_fn(|i, _| {
            let whole = self.cap[i / 3].powi(2);
            (whole - sizes[i / 3].powi(2) + pull[i].powi(2)).max(whole / 3.0).sqrt()
        })
    }
}

#[derive(Debug)]
pub struct Leash {
    /// At which each joint's offset may return.
    speeds: Vec<f64>,
    reach: f64,
    /// For each axis, the share of the reference's outward speed that is held back.
    held: Six,
    /// The share of the given reference's acceleration that this one has.
    pub free: f64,
    /// The tool's height in the last step, and how far it has fallen.
    height: f64,
    fallen: f64,
}

impl Leash {
    pub fn new(arm: &Arm, settings: &ArmSettings) -> Self {
        let speeds =
            settings.ratings.iter().map(|it| RETURNING * it.velocity.min(FASTEST)).collect();
        Self {
            speeds,
            reach: arm.reach(),
            held: Six::zeros(),
            free: 1.0,
            height: f64::NAN,
            fallen: 0.0,
        }
    }

    pub fn forget(&mut self) {
        (self.held, self.free, self.height, self.fallen) = (Six::zeros(), 1.0, f64::NAN, 0.0);
    }

    /// Its shortest length, as the first joint's angle.
    pub fn angle(&self, tether: &Tether) -> f64 {
        tether.cap[0] / (tether.spring.stiffness.fixed_rows::<3>(0).max() * self.reach)
    }

    /// Per second, that at which these `offsets` return.
    fn rate(&self, offsets: &[f64]) -> f64 {
        self.speeds.iter().zip(offsets).map(|(speed, it)| speed / it.abs()).fold(RETURN, f64::min)
    }

    /// Returns a stiff arm's offset, for so many `seconds`.
    #[inline]
    pub fn reel_in(&mut self, generator: &mut Generator, seconds: f64) {
        self.forget();
        let joints = self.speeds.len();
        if generator.yielded[..2 * joints].iter().any(|&it| it != 0.0) {
            let (rate, share) = (self.rate(&generator.yielded), (HOLD * seconds).min(1.0));
            let (offsets, velocities) = generator.yielded.split_at(joints);
            let eased = |j: usize| velocities[j] - share * (rate * offsets[j] + velocities[j]);
            let velocities = std::array::from_fn(|j| if j < joints { eased(j) } else { 0.0 });
            self.advance(generator, velocities, seconds);
        }
    }

    /// Moves a soft arm's offset on by `seconds`. `aim` is the tool's frame at the reference, and `given`
    /// finds that without the offset.
    #[inline]
    pub fn pay_out(
        &mut self,
        generator: &mut Generator,
        tether: &Tether,
        ((aim, jacobian), given): (&(Pose, Jacobian), &mut dyn FnMut() -> (Pose, Jacobian)),
        seconds: f64,
    ) {
        let (joints, mut asked) = (self.speeds.len(), [0.0; MAX_JOINTS]);
        (0..joints)
            .for_each(|j| asked[j] = generator.reference.rate[j] + generator.anti_windup.drift[j]);
        let (offsets, velocities) = generator.yielded[..2 * joints].split_at(joints);
        let has_offset = offsets.iter().chain(velocities).any(|&it| it != 0.0);
        let (goal, of_goal) = if has_offset { given() } else { (*aim, *jacobian) };
        let (gap, rate) = (aim.way_to(&goal) * f64::from(has_offset), self.rate(offsets));
        let last = jacobian.twist(&asked) + jacobian.twist(velocities);
        let (mut twist, pull, room) = (of_goal.twist(&asked), tether.pull(), tether.room());
        for (i, (speed, held)) in twist.iter_mut().zip(&mut self.held).enumerate() {
            if *speed * gap[i] < 0.0 {
                *speed += (RETREAT * gap[i].abs()).min(speed.abs()).copysign(gap[i]);
            }
            *speed += rate * gap[i];
            let (side, damping) = (pull[i].signum(), tether.spring.damping[i]);
            let excess =
                pull[i].abs() + damping * side * (tether.slower[i] + *speed - last[i]) - room[i];
            let outward = (side * *speed).max(0.0) * f64::from(pull[i] != 0.0);
            let wanted = if excess.min(outward) > 0.0 {
                (excess / (damping * outward)).min(1.0)
            } else {
                0.0
            };
            *held += (HOLD * seconds).min(1.0) * (wanted - *held);
            *held *= f64::from(*held > SETTLED);
            *speed -= *held * side * outward;
        }
        let sizes = halves(&tether.spring.stiffness.component_mul(&gap));
        let apart = (sizes[0] / tether.cap[0]).max(sizes[1] / tether.cap[1]);
        self.free = (1.0 - self.held.max().max(apart)).max(0.0);
        if !has_offset && self.free == 1.0 {
            return;
        }
        let prior: PerJoint =
            std::array::from_fn(|j| asked[j] - rate * offsets.get(j).unwrap_or(&0.0));
        let found = jacobian.invert(&twist, prior).mean;
        // Near a singularity, that could take more of the joints than all their motion.
        let size = |all: PerJoint| all.iter().map(|it| it * it).sum::<f64>().sqrt();
        let change: PerJoint = std::array::from_fn(|j| found[j] - prior[j]);
        let share = ((size(asked) + size(prior)) / size(change)).min(1.0);
        self.advance(
            generator,
            std::array::from_fn(|j| prior[j] + share * change[j] - asked[j]),
            seconds,
        );
    }

    fn advance(&self, generator: &mut Generator, velocities: PerJoint, seconds: f64) {
        let (joints, yielded) = (self.speeds.len(), &mut generator.yielded);
        for (j, &velocity) in velocities[..joints].iter().enumerate() {
            (yielded[j], yielded[joints + j]) = (yielded[j] + seconds * velocity, velocity);
        }
        let size: f64 = yielded.iter().map(|it| it.abs()).sum();
        if !size.is_normal() || size < SETTLED {
            *yielded = [0.0; MAX_STATES];
        }
    }

    /// Takes the tool's `height` in this step. With no spring on its position, a hand may take it anywhere.
    #[inline]
    pub fn has_fallen(&mut self, tether: &Tether, height: f64) -> bool {
        let (below, rise) = (tether.way.z, height - std::mem::replace(&mut self.height, height));
        let is_far = below.abs() > 2.0 * FALL * self.reach;
        let is_fast = tether.slower.z * below.signum() > DROP * self.reach;
        let is_taut =
            (is_far || is_fast) && self.angle(tether).is_finite() || tether.strain() > TAUT;
        self.fallen = if is_taut { (self.fallen - rise * below.signum()).max(0.0) } else { 0.0 };
        self.fallen > FALL * self.reach
    }
}
