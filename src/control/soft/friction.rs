//! What one joint of a soft arm does about its friction, beside feeding it forward.

use nalgebra::Vector3;

use crate::control::local::Friction;
use crate::robot::arm::Mechanics;

/// Hand-guiding takes off this share of the friction. With all of it, an error would drive the arm.
const ASSIST: f64 = 0.7;
/// It does so only for a joint that moves, by its velocity through a lag of so many seconds. A stuck
/// joint still quivers on its gears, and would have a negative damper.
const MOVING: f64 = 0.1;
/// Once the tool moves at so many m/s, a stuck joint is helped the same way, which can't move it alone.
const LED: f64 = 0.02;
/// Until then it is gripped with up to this share of its dry friction, since some friction creeps.
const GRIP: f64 = 0.15;

/// A joint is nudged from this far behind: in rad or m, and at most as a share of the leash.
const BEHIND: [f64; 2] = [0.005, 0.2];
/// Over the whole leash, the nudge rises to at least so many times the dry friction.
const HARDEST: f64 = 5.0;
/// Per second, the rate at which it comes and goes.
const QUICKLY: f64 = 50.0;

#[derive(Debug, Clone, Copy, Default)]
pub struct Guide {
    /// The velocity through the lag, the position in the last step, and the grip's effort.
    pub creep: f64,
    position: Option<f64>,
    grip: f64,
}

impl Guide {
    /// The effort in the place of the reference's friction. The joint moves the tool along `lever`, and
    /// all their creeps do along `heading`. A stiff joint would have this `stiffness`.
    #[inline]
    pub fn take(
        &mut self,
        (mechanics, friction): (&Mechanics, &Friction),
        joint: usize,
        [lever, heading]: [Vector3<f64>; 2],
        [position, stiffness, seconds]: [f64; 3],
    ) -> f64 {
        self.creep += (seconds / MOVING).min(1.0) * (mechanics.velocities[joint] - self.creep);
        let moving = (self.creep / mechanics.arm.drives[joint].width).powi(2).min(1.0);
        let travel = position - self.position.replace(position).unwrap_or(position);
        let led = (heading.norm() / LED).powi(2).min(1.0);
        let along = lever.dot(&heading) / (lever.norm() * heading.norm()).max(f64::MIN_POSITIVE);
        let stuck = friction.dry[joint] * (1.0 - moving);
        let most = GRIP * stuck * (1.0 - led);
        self.grip = (self.grip - stiffness * travel).max(-most).min(most);
        ASSIST * (moving * friction.measured[joint] + stuck * led * along) + self.grip
            - mechanics.friction[joint]
    }
}

/// A joint whose reading stands while its reference goes on is stiff, until that reading changes.
///
/// That frees a stuck joint at once. If its sensor is frozen, the effort soon passes all that friction
/// could hold, and so trips the stop. The capped spring alone would move the arm away unseen.
#[derive(Debug, Clone, Copy, Default)]
pub struct Nudge {
    position: f64,
    behind: f64,
    effort: f64,
}

impl Nudge {
    /// For a joint that is `faster` than its reference. The `leash` is as an angle.
    #[inline]
    pub fn take(
        &mut self,
        [position, faster]: [f64; 2],
        [stiffness, dry, leash]: [f64; 3],
        seconds: f64,
    ) -> f64 {
        let stands = std::mem::replace(&mut self.position, position) == position;
        self.behind = if stands { self.behind - seconds * faster } else { 0.0 };
        let beyond = (self.behind.abs() - BEHIND[0].min(BEHIND[1] * leash)).max(0.0);
        let wanted = stiffness.max(HARDEST * dry / leash) * beyond.copysign(self.behind);
        self.effort += (QUICKLY * seconds).min(1.0) * (wanted - self.effort);
        self.effort *= f64::from(self.effort.abs() > 1e-12);
        self.effort
    }
}
