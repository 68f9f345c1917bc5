//! The gains that an arm bears. A joint's bandwidth is the least of the system file's, the one that keeps
//! the model's gain margin, and the one that the states' rate allows, less what its swings have cut.

mod back_off;
mod cadence;

pub use back_off::TOLERATED;
use back_off::{BackOff, Reading};
use cadence::Cadence;

use crate::model::dynamics::Margin;
use crate::robot::arm::{Arm, MAX_JOINTS, Mechanics, PerJoint};
use crate::system::System;

/// States that come every T seconds allow a bandwidth of this over the latency plus T/2.
const PHASE: f64 = 0.3;
/// A swing counts from this share of a joint's efforts in its feedback, or from this share of its speed
/// limit, of which no more than `FASTEST` counts.
const SWING: [f64; 2] = [0.02, 0.1];
const FASTEST: f64 = 3.0;
/// From this share of that speed, it stops the arm if backing off does not end it.
const VIOLENT: f64 = 0.2;
/// A hold's spring has up to this multiple of the bandwidth, and then half of the critical damping.
const SPRING: f64 = 2.0;
/// The cone may take the gain up to this share of what the arm bears.
const CONE: f64 = 0.7;

/// Why an arm has less of a gain than was asked for.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Lowered {
    Swung {
        joint: usize,
        bandwidth: f64,
    },
    SlowStates {
        interval: f64,
        bandwidth: f64,
    },
    /// A soft tool has this much, in N/m and N·m/rad.
    Stiffness([f64; 2]),
}

impl Lowered {
    pub fn describe(self, system: &System) -> String {
        match self {
            Self::Swung { joint, bandwidth } => format!(
                "`{}` swung, so its bandwidth is lowered to {bandwidth:.1} rad/s",
                system.robot.inputs[joint].name
            ),
            Self::SlowStates { interval, bandwidth } => format!(
                "new states come at only {:.0} Hz, so the bandwidth is lowered to {bandwidth:.1} rad/s",
                interval.recip()
            ),
            Self::Stiffness([linear, angular]) => format!(
                "the loop can't bear the stiffness, so it is lowered to {linear:.0} N/m and {angular:.1} N·m/rad"
            ),
        }
    }
}

/// What is known of the rotors.
#[derive(Debug, Clone, Copy)]
pub enum Rotors<'a> {
    Known,
    /// The model's hold the guess, whose share may rise to so much.
    Guessed(f64),
    /// For each that a log did not show, the least that it can be. It may be as much as the guess.
    Unseen(&'a [Option<f64>]),
}

#[derive(Debug)]
pub struct Gains {
    /// For each joint, in this step: w, and the gain on its velocity that the cone may add.
    pub bandwidths: PerJoint,
    pub spare: PerJoint,
    /// The frequency of a hold's spring. Gears ring by the damper's gain, so this may be higher than w.
    pub springs: PerJoint,
    /// The rate at which the observer's load rises, for a joint that is stuck under a low gain.
    pub urges: PerJoint,
    /// Whether the feedback acts through the mass matrix's diagonal alone.
    pub is_own: bool,
    /// The highest bandwidth that every joint bears through the whole mass matrix.
    pub common: f64,
    /// As the system file has them, and the size of each joint's efforts.
    asked: Vec<f64>,
    scales: Vec<f64>,
    speeds: Vec<f64>,
    guesses: Vec<f64>,
    period: f64,
    back_offs: Vec<BackOff>,
    first: Vec<BackOff>,
    cadence: Cadence,
    /// The bandwidth that the states' rate allows.
    slowest: f64,
    has_margin: bool,
}

impl Gains {
    /// `None` for a robot from equations.
    pub fn new(system: &System) -> Option<Self> {
        let (arm, settings) = system.require_arm("").ok()?;
        let (mut links, home) = (Mechanics::new(arm), &system.task.goal_state);
        arm.drives
            .iter()
            .zip(&mut links.added)
            .for_each(|(drive, added)| *added = -0.999 * drive.rotor);
        links.set(home, home);
        let first = |(j, drive): (usize, &crate::robot::arm::Drive)| {
            BackOff::new((links.mobility(j)[j] * drive.rotor).recip())
        };
        let first: Vec<_> = arm.drives.iter().enumerate().map(first).collect();
        let asked = settings.bandwidths.clone();
        Some(Self {
            bandwidths: std::array::from_fn(|j| asked.get(j).copied().unwrap_or(0.0)),
            springs: [0.0; MAX_JOINTS],
            spare: [f64::INFINITY; MAX_JOINTS],
            is_own: false,
            common: f64::INFINITY,
            scales: settings.ratings.iter().map(|rating| rating.scale).collect(),
            speeds: settings.ratings.iter().map(|rating| rating.velocity.min(FASTEST)).collect(),
            urges: [0.0; MAX_JOINTS],
            guesses: arm.drives.iter().map(|drive| drive.rotor).collect(),
            asked,
            period: system.period(),
            back_offs: first.clone(),
            first,
            cadence: Cadence::new(home.len()),
            slowest: f64::INFINITY,
            has_margin: false,
        })
    }

    /// Forgets every swing.
    pub fn reset(&mut self) {
        self.back_offs.copy_from_slice(&self.first);
    }

    pub fn restore(&mut self) {
        self.back_offs.iter_mut().for_each(BackOff::restore);
    }

    /// What the feedback counts on of a joint's rotor, which the model has as `own`, at a `share` of the guess.
    #[inline]
    fn rotor(&self, joint: usize, (own, rotors): (f64, Rotors), share: f64) -> f64 {
        match rotors {
            Rotors::Known => own,
            Rotors::Guessed(_) => own - (1.0 - share) * own.min(self.guesses[joint]),
            Rotors::Unseen(all) => all[joint].map_or(own, |it| it.max(share * self.guesses[joint])),
        }
    }

    /// The inertia that the feedback counts on beyond `arm`'s: for a rotor that is not known, and for
    /// what its viscous friction, as `damped`, acts as. A light joint would else be far softer than
    /// its bandwidth, and its barriers far too careful.
    #[inline]
    pub fn added(&self, arm: &Arm, rotors: Rotors, damped: &[f64]) -> PerJoint {
        let mut added = [0.0; MAX_JOINTS];
        for (j, (drive, back_off)) in arm.drives.iter().zip(&self.back_offs).enumerate() {
            added[j] = self.rotor(j, (drive.rotor, rotors), back_off.rotor_share) - drive.rotor
                + damped[j];
        }
        added
    }

    /// The inertia that a joint's viscous friction counts as, beyond its rotor's.
    #[inline]
    pub fn damped(&self, joint: usize, arm: &Arm, damping: &[f64]) -> f64 {
        let of = |&slope| arm.drives[joint].damped(slope, self.asked[joint]);
        damping.get(joint).map_or(0.0, of)
    }

    /// For the pose of `mechanics`. Above its gears' resonance an arm is the same in every pose, so
    /// where a joint meets more inertia than in the log, it bears less.
    #[inline]
    pub fn set(&mut self, mechanics: &Mechanics, margin: Option<&Margin>, latency: f64) {
        let (waiting, has_swung) = (self.waiting() / 2.0, self.has_swung());
        let Self { asked, period, .. } = self;
        self.slowest =
            if waiting > *period / 4.0 { PHASE / (latency + waiting) } else { f64::INFINITY };
        let [mut coupled, mut own] = [[self.slowest; MAX_JOINTS]; 2];
        if let Some(margin) = margin {
            for (j, inertia) in margin.inertias.iter().enumerate() {
                let share = (inertia / mechanics.mass[j][j]).min(1.0);
                coupled[j] = coupled[j].min(share * margin.coupled[j]);
                own[j] = own[j].min(share * margin.own[j]);
            }
        }
        // With no measure of the gears, a swing tells against the whole matrix.
        self.is_own = margin.map_or(has_swung, |margin| margin.prefers_own(asked));
        (self.common, self.has_margin) = (f64::INFINITY, margin.is_some());
        for (j, (asked, back_off)) in asked.iter().zip(&self.back_offs).enumerate() {
            let borne = if self.is_own { own[j] } else { coupled[j] };
            let w = back_off.bandwidth_share * asked.min(borne);
            // The cone acts through the whole mass matrix, and has what the feedback leaves of the margin.
            // So while any joint swings, it may correct none.
            let left = (CONE - w / borne).max(0.0) * coupled[j];
            self.spare[j] = if has_swung { 0.0 } else { 2.0 * left };
            self.springs[j] = (SPRING * w).min(*asked).min(self.slowest);
            (self.bandwidths[j], self.common) = (w, self.common.min(coupled[j]));
        }
    }

    /// The efforts of a feedback that asks for these `accelerations`.
    #[inline]
    pub fn efforts(&self, mechanics: &Mechanics, accelerations: &PerJoint) -> PerJoint {
        let own = |j: usize| mechanics.mass.get(j).map_or(0.0, |row| row[j] * accelerations[j]);
        if self.is_own { std::array::from_fn(own) } else { mechanics.times(accelerations) }
    }

    /// The seconds by which new states are further apart than steps.
    #[inline]
    pub fn waiting(&self) -> f64 {
        (self.cadence.interval - self.period).max(0.0)
    }

    #[inline]
    fn has_swung(&self) -> bool {
        self.back_offs.iter().any(|it| it.bandwidth_share < 1.0)
    }

    /// A joint that backing off does not quieten.
    #[inline]
    pub fn restless(&self) -> Option<usize> {
        self.back_offs.iter().position(BackOff::is_spent)
    }

    /// The share of the velocities' fast part that a loop may take, whose gain on them is `gain`
    /// through the whole mass matrix.
    #[inline]
    pub fn directness(&self, gain: f64) -> f64 {
        if self.has_swung() { 0.0 } else { (self.common / gain).min(1.0) }
    }

    /// Scales a dither down with the gain, so that it moves the joints no more than it was meant to.
    #[inline]
    pub fn soften(&self, mechanics: &Mechanics, amplitudes: &mut [f64]) {
        for (j, amplitude) in amplitudes.iter_mut().enumerate().filter(|it| *it.1 > 0.0) {
            let missing = (-mechanics.added[j]).max(0.0);
            *amplitude *=
                self.bandwidths[j] / self.asked[j] / (1.0 + missing * mechanics.mobility(j)[j]);
        }
    }

    /// Takes a step's `state`, its `errors`, and the amplitudes of its `dither`.
    #[inline]
    pub fn watch(
        &mut self,
        (mechanics, rotors): (&Mechanics, Rotors),
        [state, errors, dither]: [&[f64]; 3],
        seconds: f64,
    ) {
        let joints = self.asked.len();
        self.cadence.take(state, seconds);
        let mut growths = [None; MAX_JOINTS];
        for (j, back_off) in self.back_offs.iter_mut().enumerate() {
            let damping = 2.0 * self.bandwidths[j];
            let least = (SWING[0] * self.scales[j] / (damping * mechanics.mass[j][j]))
                .min(SWING[1] * self.speeds[j]);
            let shaken = if dither[j] > 0.0 {
                2.0 * dither[j] * mechanics.mobility(j)[j] / damping
            } else {
                0.0
            };
            let reading = Reading {
                errors: [errors[j], errors[joints + j]],
                velocity: state[joints + j],
                threshold: least,
                shaken,
                violent: VIOLENT * self.speeds[j],
                seconds,
            };
            growths[j] = back_off.take(&reading);
            back_off.forget(seconds * f64::from(self.has_margin));
            let (most, is_guessed) = match rotors {
                Rotors::Known => (0.0, false),
                Rotors::Guessed(most) => (most, true),
                Rotors::Unseen(all) => (1.0, all[j].is_some()),
            };
            self.urges[j] = back_off.rise(&reading, most) * f64::from(is_guessed) * self.scales[j];
        }
        // A joint that swings shakes the others, which are not to blame.
        let widest = self.back_offs.iter().map(BackOff::swing).fold(0.0, f64::max);
        for (j, drive) in mechanics.arm.drives.iter().enumerate() {
            if let Some(growth) = growths[j].filter(|_| self.back_offs[j].swing() >= widest / 2.0) {
                let [now, least] = [self.back_offs[j].rotor_share, 0.0]
                    .map(|share| self.rotor(j, (drive.rotor, rotors), share));
                self.back_offs[j].cut(growth, (now - least) * mechanics.mobility(j)[j]);
            }
        }
    }

    /// What the user should know, unless the model's margin alone lowers the bandwidths.
    pub fn lowered(&self) -> Option<Lowered> {
        let (interval, bandwidth) = (self.cadence.interval, self.slowest);
        let is_slow = self.asked.iter().any(|&asked| asked > bandwidth);
        let joint = self.back_offs.iter().position(|it| it.bandwidth_share < 1.0);
        let swung = joint.map(|joint| Lowered::Swung { joint, bandwidth: self.bandwidths[joint] });
        is_slow.then_some(Lowered::SlowStates { interval, bandwidth }).or(swung)
    }
}
