//! Cartesian impedance. With e the tool's way to its reference, and N the null space's projector,
//!
//! ```text
//! τ = the model's efforts for the reference + Jᵀ(cap(K·e + F) + D·ė) + N·M·N·(a weak spring)
//! ```
//!
//! F is the wrench to exert. No load is fed back, and there is no decay cone: in a contact that would
//! act as dry friction. The command fades from the stiff law's to this one and back. Nothing here
//! allocates after `new`.

mod friction;
mod leash;
mod spring;

use nalgebra::Vector3;
use spring::Spring;

use super::estimate::Observer;
use super::local::LocalModel;
use super::reference::{Generator, Tracking};
use super::{Lowered, Trip};
use crate::robot::arm::{Jacobian, MAX_JOINTS, PerJoint, Pose, Six, Tool, halves};
use crate::solver::InputBox;
use crate::system::System;
use friction::{Guide, Nudge};
use leash::{Leash, Tether};

/// The seconds in which it fades in or out, and about as long a stiffness or a wrench takes to change.
const FADING: f64 = 0.3;
/// On the way to stiff, the reference comes within so many rad or m of the arm, at this rate per second.
/// The stiff law would else throw the arm back to it.
const ENTRY: [f64; 2] = [0.01, 60.0];

#[derive(Debug)]
pub struct Impedance {
    pub tool: Tool,
    pub cap: [f64; 2],
    /// As they were last set. No stiffness is stiff.
    pub asked: Option<Six>,
    pub wrench: Six,
    /// K and F on their way there.
    stiffness: Six,
    exerted: Six,
    /// This law's share of the command, and hand-guiding's share of that.
    pub softness: f64,
    guiding: f64,
    /// For each joint.
    frictions: [(Guide, Nudge); MAX_JOINTS],
    /// Whether it is soft, or getting so.
    pub is_soft: bool,
    /// Of the last step, if that lowered K.
    pub lowered: Option<Lowered>,
    leash: Leash,
}

/// Each half of `wrench` within its `cap`.
#[inline]
fn capped(wrench: &Six, cap: [f64; 2]) -> Six {
    let sizes = halves(wrench);
    Six::from_fn(|i, _| wrench[i] * (cap[i / 3] / sizes[i / 3]).min(1.0))
}

impl Impedance {
    /// `None` for a robot from equations.
    pub fn new(system: &System) -> Option<Box<Self>> {
        let (arm, settings) = system.require_arm("").ok()?;
        Some(Box::new(Self {
            tool: Tool::new(arm, &settings.tool.link),
            cap: settings.tool.max_wrench,
            asked: settings.tool.stiffness,
            wrench: Six::zeros(),
            stiffness: Six::zeros(),
            exerted: Six::zeros(),
            softness: 0.0,
            guiding: 0.0,
            frictions: Default::default(),
            is_soft: false,
            lowered: None,
            leash: Leash::new(arm, settings),
        }))
    }

    /// Forgets the wrench, and any fall.
    pub fn resume(&mut self) {
        (self.wrench, self.exerted) = (Six::zeros(), Six::zeros());
        self.frictions = Default::default();
        self.leash.forget();
    }

    /// Moves towards what was asked for, by so many `seconds`. The excitation needs it stiff.
    #[inline]
    pub fn fade(&mut self, seconds: f64, is_exciting: bool) {
        let (asked, step) = (self.asked.filter(|_| !is_exciting), seconds / FADING);
        let towards =
            |share: f64, on: bool| (share + if on { step } else { -step }).clamp(0.0, 1.0);
        (self.is_soft, self.lowered) = (asked.is_some(), None);
        if let Some(asked) = asked {
            let (is_guided, share) = (asked == Six::zeros(), (3.0 * step).min(1.0));
            let is_unused = self.softness == 0.0 || self.guiding == 1.0;
            if is_unused || (asked - self.stiffness).amax() < 1e-3 {
                self.stiffness = asked;
            } else if !is_guided {
                self.stiffness += share * (asked - self.stiffness);
            }
            self.guiding = match self.softness {
                0.0 => f64::from(is_guided),
                _ => towards(self.guiding, is_guided),
            };
            self.exerted += share * (capped(&self.wrench, self.cap) - self.exerted);
        }
        if self.softness == 0.0 && self.is_soft {
            self.frictions = Default::default();
        }
        self.softness = towards(self.softness, self.is_soft);
        if self.softness == 0.0 {
            self.exerted = Six::zeros();
        }
    }

    /// Whether the reference should be wherever the arm is.
    #[inline]
    pub fn is_guided(&self) -> bool {
        self.is_soft && self.guiding == 1.0
    }

    /// Mixes its share into `command`, and lets the reference yield. The tool has this pose and Jacobian
    /// at the state of the local model. Returns what should stop the arm.
    #[inline]
    pub fn apply(
        &mut self,
        (observer, generator, tracking): (&Observer, &mut Generator, &Tracking),
        (local, bounds): (&LocalModel, &InputBox),
        (pose, jacobian): &(Pose, Jacobian),
        seconds: f64,
        command: &mut [f64],
    ) -> Option<Trip> {
        if self.softness == 0.0 {
            self.leash.reel_in(generator, seconds);
            return None;
        }
        let (mechanics, gains) = (local.model.mechanics()?, local.gains.as_ref()?);
        let (joints, sprung) = (command.len(), 1.0 - self.guiding);
        let (errors, speeds) = tracking.error.split_at(joints);
        let each = |value: &dyn Fn(usize) -> f64| -> PerJoint {
            std::array::from_fn(|j| if j < joints { value(j) } else { 0.0 })
        };
        let reference = each(&|j| observer.ahead[j] - errors[j]);
        let aim = self.tool.at(&reference);
        let (asked, latency) = (sprung * self.stiffness, local.model.loop_latency());
        let spring = Spring::new((mechanics, gains), jacobian, [asked, self.exerted], latency);
        self.lowered = spring.lowered(&asked);
        let (way, slower) = (pose.way_to(&aim.0), -jacobian.twist(speeds));
        let tether = Tether { spring: &spring, way, slower, cap: self.cap };

        let pull = jacobian.efforts(&capped(&(tether.pull() + self.exerted), self.cap));
        let damping = spring.damp(jacobian, speeds);
        let posture = spring.posture(mechanics, jacobian, [errors, speeds]);
        let (free, slack) = (sprung * self.leash.free, self.leash.angle(&tether));
        let mut soft = local.frame.input(&each(&|j| free * tracking.rate[joints + j]));
        let creeps = each(&|j| self.frictions[j].0.creep);
        let heading = jacobian.twist(&creeps).fixed_rows::<3>(0).into_owned();
        for (j, (guide, nudge)) in self.frictions[..joints].iter_mut().enumerate() {
            let (w, mass) = (gains.bandwidths[j], mechanics.mass[j][j]);
            let (stiff, position) = (w * w * mass, observer.state[j]);
            let effort = if self.tool.chain[j] {
                let dry = local.friction.dry[j];
                let lever = Vector3::from_fn(|i, _| jacobian.rows[i][j]);
                let arm = (mechanics, &local.friction);
                let guided = guide.take(arm, j, [lever, heading], [position, stiff, seconds]);
                let nudged = nudge.take([position, speeds[j]], [stiff, dry, slack], seconds);
                pull[j] + damping[j] + posture[j] + self.guiding * guided + sprung * nudged
            } else {
                -stiff * errors[j] - 2.0 * w * mass * speeds[j]
            };
            soft[j] += effort / mechanics.arm.drives[j].gain;
        }
        let mut allowed = [0.0; MAX_JOINTS];
        bounds.clamp(&soft[..joints], &mut allowed[..joints]);
        if soft.iter().all(|effort| effort.is_finite()) {
            command.iter_mut().zip(allowed).for_each(|(u, soft)| *u += self.softness * (soft - *u));
        }

        let apart = 1.0 - ENTRY[0] / errors.iter().fold(ENTRY[0], |most, it| it.abs().max(most));
        let fading = if self.is_soft { 0.0 } else { (ENTRY[1] * seconds).min(1.0) * apart };
        let excess = fading.max(1.0 - tether.strain().max(1.0).recip());
        let given = each(&|j| reference[j] - generator.yielded[j]);
        self.leash.pay_out(generator, &tether, (&aim, &mut || self.tool.at(&given)), seconds);
        for j in (0..joints).filter(|&j| self.tool.chain[j]) {
            generator.yielded[j] += excess * errors[j];
        }
        self.leash.has_fallen(&tether, pose.position.z).then_some(Trip::Fall)
    }
}
