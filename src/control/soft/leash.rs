//! Keeps a soft arm's reference within cap/stiffness of its tool.
//!
//! An offset takes up whatever the reference would go further, and its velocity whatever the damper would
//! push with past the cap. Once the arm is free the offset returns slowly, so nothing lunges.

use nalgebra::Vector3;

use super::spring::Spring;
use crate::control::reference::Generator;
use crate::robot::MAX_STATES;
use crate::robot::arm::{Arm, Jacobian, MAX_JOINTS, Six, halves};
use crate::system::ArmSettings;

/// Per second: the rate at which the offset returns, and that at which the reference is held back.
const RATES: [f64; 2] = [5.0, 40.0];
/// It returns at up to this share of the speed limits, of which no more than `FASTEST` counts.
const RETURNING: f64 = 0.1;
const FASTEST: f64 = 3.0;
/// An arm falls, if it rises or sinks by this share of its reach against a spring that has `TAUT` of its cap.
const FALL: f64 = 0.1;
const TAUT: f64 = 0.9;
/// In rad or m: a smaller offset is none.
const SETTLED: f64 = 1e-9;

/// What ties the tool to its reference in this step.
pub struct Tether<'a> {
    pub spring: &'a Spring,
    pub jacobian: &'a Jacobian,
    pub way: Six,
    /// By how much the joints are ahead of their reference, and faster.
    pub errors: &'a [f64],
    pub speeds: &'a [f64],
    pub cap: [f64; 2],
}

impl Tether<'_> {
    fn pull(&self) -> Six {
        self.spring.stiffness.component_mul(&self.way)
    }

    /// The larger of the spring's force and torque, over its cap.
    fn strain(&self) -> f64 {
        let [force, torque] = halves(&self.pull());
        (force / self.cap[0]).max(torque / self.cap[1])
    }

    /// For one half: the part of a reference's `twist` that stretches the spring, and the share of that
    /// and of the offset's return which would have the damper push past the cap. The tool would be
    /// `slower` than both by so much.
    fn too_fast(&self, half: usize, [twist, returning, slower]: &[Six; 3]) -> (Vector3<f64>, f64) {
        let part = |all: &Six| all.fixed_rows::<3>(3 * half).into_owned();
        let (pull, damping) = (part(&self.pull()), part(&self.spring.damping));
        let along = pull.try_normalize(0.0).unwrap_or_default();
        let [speed, back] = [twist, returning].map(|it| along.dot(&part(it)).max(0.0));
        let gain = damping.dot(&along.map(|x| x * x));
        let excess = pull.norm() + gain * along.dot(&part(slower)) - self.cap[half];
        (
            speed * along,
            if excess > 0.0 { (excess / (gain * (speed + back))).min(1.0) } else { 0.0 },
        )
    }
}

#[derive(Debug)]
pub struct Leash {
    /// At which each joint's offset may return.
    speeds: Vec<f64>,
    /// The shares of the reference's outward speed and rate of turn that the offset takes up.
    pub held: [f64; 2],
    /// The tool's height in the last step, how far it has fallen, and how far it may.
    height: f64,
    fallen: f64,
    deepest: f64,
}

impl Leash {
    pub fn new(arm: &Arm, settings: &ArmSettings) -> Self {
        let speeds =
            settings.ratings.iter().map(|it| RETURNING * it.velocity.min(FASTEST)).collect();
        Self { speeds, held: [0.0; 2], height: f64::NAN, fallen: 0.0, deepest: FALL * arm.reach() }
    }

    pub fn forget(&mut self) {
        (self.height, self.fallen) = (f64::NAN, 0.0);
    }

    /// Moves the generator's offset on by `seconds`. With no `tether` it only returns.
    #[inline]
    pub fn pay_out(&mut self, generator: &mut Generator, tether: Option<&Tether>, seconds: f64) {
        let joints = self.speeds.len();
        if tether.is_none() && generator.yielded[..2 * joints].iter().all(|&it| it == 0.0) {
            return;
        }
        let (offsets, velocities) = generator.yielded.split_at_mut(joints);
        let rates = self.speeds.iter().zip(&*offsets).map(|(speed, offset)| speed / offset.abs());
        let rate = rates.fold(RATES[0], f64::min);
        let share = (RATES[1] * seconds).min(1.0);
        let mut wanted = [0.0; MAX_JOINTS];
        (0..joints).for_each(|j| wanted[j] = -rate * offsets[j]);
        if let Some(tether @ Tether { jacobian, speeds, .. }) = tether {
            let (mut free, mut slower) = ([0.0; MAX_JOINTS], wanted);
            for j in 0..joints {
                free[j] = generator.reference.rate[j] + generator.anti_windup.drift[j];
                slower[j] -= velocities[j] + speeds[j];
            }
            let twists = [free, wanted, slower].map(|it| jacobian.twist(&it));
            let mut cut = Six::zeros();
            for (half, held) in self.held.iter_mut().enumerate() {
                let (outward, wanted) = tether.too_fast(half, &twists);
                *held += share * (wanted - *held);
                *held *= f64::from(*held > SETTLED);
                cut.fixed_rows_mut::<3>(3 * half).copy_from(&(*held * outward));
            }
            // If it slid round the leash instead, the friction's feed-forward would make the arm hunt.
            wanted = wanted.map(|it| it * (1.0 - self.held[0].max(self.held[1])));
            if cut != Six::zeros() {
                // Near a singularity, that could take more of the joints than all their motion.
                let cut = jacobian.invert(&cut).mean;
                let [all, taken] = [free, cut].map(|it| it.iter().map(|v| v * v).sum::<f64>());
                let share = (all / taken).sqrt().min(1.0);
                wanted.iter_mut().zip(cut).for_each(|(wanted, cut)| *wanted -= share * cut);
            }
            let excess = 1.0 - tether.strain().max(1.0).recip();
            offsets.iter_mut().zip(tether.errors).for_each(|(it, error)| *it += excess * error);
        }
        for j in 0..joints {
            (velocities[j], offsets[j]) = (wanted[j], offsets[j] + seconds * wanted[j]);
        }
        let size: f64 = generator.yielded.iter().map(|it| it.abs()).sum();
        if !size.is_normal() || size < SETTLED {
            generator.yielded = [0.0; MAX_STATES];
        }
    }

    /// Takes the tool's `height` in this step.
    #[inline]
    pub fn has_fallen(&mut self, tether: &Tether, height: f64) -> bool {
        let (pull, rise) = (tether.pull(), height - std::mem::replace(&mut self.height, height));
        let is_taut = tether.strain() > TAUT;
        self.fallen = if is_taut { (self.fallen - rise * pull.z.signum()).max(0.0) } else { 0.0 };
        self.fallen > self.deepest
    }
}
