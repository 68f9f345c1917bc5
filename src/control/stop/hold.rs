//! Keeps an arm still while it is not controlled.
//!
//! The command is the arm's weight, a damper, and a spring that only travel winds. With no integrator,
//! nothing grows while the arm stands. But travel may be a load's, which the spring should keep, or
//! that of an arm that is moved on its brakes, which it must not pull back. So:
//!
//! ```text
//!                  stands           gives way: the load is kept
//!   ┌──► Catching ───────► Testing ─────────────────────────────► Resting ── moves ──► Catching
//!   │       │                       does not: the load is gone
//!  slows    ▼ past all that a load could need
//!   └─── Yielding, with no spring
//! ```

use super::Sensors;
use crate::control::filter::Softening;
use crate::control::local::{Gains, TOLERATED};
use crate::robot::State;
use crate::robot::arm::{MAX_JOINTS, Mechanics, PerJoint};
use crate::system::System;

/// A joint has moved once it is so far from its mark, in seconds at the speed within which its friction
/// turns: 4 mrad for a revolute one. An arm stands after `STANDING` seconds without that.
const STIR: f64 = 0.13;
const STANDING: f64 = 0.3;
/// A test lets the load fade at this rate per second, for so many seconds.
const FADING: f64 = 5.0;
const TESTING: f64 = 0.7;
/// An arm that goes on moving is caught anew after so many seconds, lest it drift for ever.
const YIELDING: f64 = 1.0;
/// No load lets the arm sag by more than its hand's length, or this many m/s² over its bandwidth's square.
const SAG: f64 = 15.0;
/// In the arm's reach: the speed of a retreat, how far it goes once the contact is relieved, and at most.
const RETREAT: f64 = 0.1;
const CLEARANCE: f64 = 0.015;
const FURTHEST: f64 = 0.1;

#[derive(Debug, Clone, Copy, PartialEq)]
enum Phase {
    Catching,
    /// For so many seconds more at most.
    Yielding(f64),
    /// With the spring as it was before.
    Testing(PerJoint),
    Resting,
}

/// The way back from a contact.
#[derive(Debug)]
struct Retreat {
    velocities: PerJoint,
    /// A joint takes part once its sensor has shown that it works.
    has_moved: [bool; MAX_JOINTS],
    /// The seconds that are left: unless the contact still pushes, and at most.
    left: [f64; 2],
}

#[derive(Debug)]
pub struct Hold {
    pub is_on: bool,
    /// The positions of the last step, if it had a usable state.
    last: Option<PerJoint>,
    spring: PerJoint,
    phase: Phase,
    /// Where the spring was last slack.
    origin: PerJoint,
    /// Where the arm has been for so many seconds.
    mark: PerJoint,
    standing: f64,
    retreat: Option<Retreat>,
    softening: Softening,
    positions: Vec<State>,
    /// No load is heavier than the arm itself, in its hand.
    weight: f64,
    hand: f64,
    reach: f64,
}

impl Hold {
    /// `None` for a robot from equations.
    pub fn new(system: &System) -> Option<Self> {
        let (arm, _) = system.require_arm("").ok()?;
        Some(Self {
            is_on: false,
            last: None,
            spring: [0.0; MAX_JOINTS],
            phase: Phase::Catching,
            origin: [0.0; MAX_JOINTS],
            mark: [0.0; MAX_JOINTS],
            standing: 0.0,
            retreat: None,
            softening: Softening::new(system),
            positions: system.robot.states[..arm.joints.len()].to_vec(),
            weight: arm.weight(),
            hand: arm.hand(),
            reach: arm.reach(),
        })
    }

    /// The arm is not seen, and what it does meanwhile winds nothing.
    pub fn lose_sight(&mut self) {
        (self.last, self.retreat) = (None, None);
    }

    pub fn release(&mut self) {
        self.is_on = false;
        self.lose_sight();
    }

    /// The errors of an arm's `state`, as its gains should see them. A sag raises a guessed rotor's
    /// share, but a hand that waves the arm about is no slow swing.
    pub fn errors(&self, state: &[f64]) -> [f64; 2 * MAX_JOINTS] {
        let (mut errors, most) = ([0.0; 2 * MAX_JOINTS], TOLERATED.next_up());
        errors[..state.len()].copy_from_slice(state);
        for (error, origin) in errors.iter_mut().zip(self.origin).take(state.len() / 2) {
            *error = (*error - origin).clamp(-most, most);
        }
        errors
    }

    /// Gives way to a contact that takes these `efforts`, along the Jacobian's transpose.
    pub fn retreat(&mut self, mechanics: &Mechanics, efforts: &PerJoint) {
        let (levers, mut velocities) = (mechanics.kinematics.levers(self.hand), [0.0; MAX_JOINTS]);
        let (mut power, mut force) = (0.0, f64::MIN_POSITIVE);
        for (j, joint) in mechanics.arm.joints.iter().enumerate() {
            velocities[j] = -efforts[j] / if joint.slides { 1.0 } else { self.reach.powi(2) };
            power -= velocities[j] * efforts[j];
            force = force.max(efforts[j].abs() / levers[j]);
        }
        let velocities = velocities.map(|it| it * RETREAT * self.reach * force / power);
        let left = [CLEARANCE / RETREAT, FURTHEST / RETREAT];
        self.retreat = Some(Retreat { velocities, has_moved: [false; MAX_JOINTS], left });
    }

    /// Returns the efforts to add to the weight's, `seconds` after the last step. `load` is what the
    /// arm is known to carry. With `is_gentle`, a new hold brakes at half the rate and never turns back.
    pub fn step(
        &mut self,
        (mechanics, gains, sensors): (&Mechanics, &Gains, &mut Sensors),
        load: &mut [f64],
        is_gentle: bool,
        seconds: f64,
    ) -> PerJoint {
        let joints = self.positions.len();
        let here: PerJoint =
            std::array::from_fn(|j| if j < joints { sensors.state[j] } else { 0.0 });
        let is_new = self.last.is_none();
        let last = self.last.replace(here).unwrap_or(here);
        if is_new {
            (self.spring, self.mark) = ([0.0; MAX_JOINTS], here);
            (self.phase, self.standing) = (Phase::Catching, 0.0);
        }
        if is_new || self.retreat.is_some() || self.spring == [0.0; MAX_JOINTS] {
            self.origin = last;
        }
        let asked =
            |j: usize| 2.0 * gains.bandwidths[j] * sensors.state.get(joints + j).unwrap_or(&0.0);
        let scale = self.softening.scale(
            (mechanics, gains),
            [[0.0; MAX_JOINTS], std::array::from_fn(asked)],
            seconds,
        );
        let (levers, mut is_moved) = (mechanics.kinematics.levers(self.hand), false);
        let (mut travel, mut braking, mut has_stirred) =
            ([0.0; MAX_JOINTS], [0.0; MAX_JOINTS], false);
        for (j, position) in self.positions.iter().enumerate() {
            let from = |start: f64| position.beside(here[j], start) - start;
            let (w, velocity) = (scale * gains.bandwidths[j], sensors.state[joints + j]);
            let retreat = self.retreat.as_mut().map_or(0.0, |it| {
                it.has_moved[j] |= sensors.has_moved(j);
                let has_room = position.room(here[j], it.velocities[j]) > 0.0;
                it.velocities[j] * f64::from(it.has_moved[j] && has_room)
            });
            let stiffness = (scale * gains.springs[j]).powi(2);
            let ahead = if is_new && is_gentle { w * velocity / stiffness } else { 0.0 };
            travel[j] = stiffness * (ahead + seconds * retreat - from(last[j]));
            braking[j] = 2.0 * w * (retreat - velocity);
            sensors.accelerations[j] = -velocity * (2.0 * w).min(seconds.recip());
            is_moved |= from(self.origin[j]).abs() * levers[j] > self.hand.max(SAG / stiffness);
            has_stirred |= from(self.mark[j]).abs() > STIR * mechanics.arm.drives[j].width;
        }

        let wound = gains.efforts(mechanics, &travel);
        for j in 0..joints {
            self.spring[j] = if sensors.is_blind(j) { 0.0 } else { self.spring[j] + wound[j] };
            let most = mechanics.bias[j].abs() + self.weight * levers[j];
            is_moved |= (load[j] + self.spring[j]).abs() > most;
        }
        if matches!(self.phase, Phase::Yielding(_)) && !mechanics.arm.is_moving(&sensors.state) {
            self.phase = Phase::Catching;
        }
        // A load that drives the motion is none.
        let velocities = &sensors.state[joints..];
        load.iter_mut()
            .zip(velocities)
            .filter(|it| is_moved && *it.0 * it.1 > 0.0)
            .for_each(|it| *it.0 = 0.0);
        self.advance(load, is_moved, has_stirred, seconds);
        if has_stirred {
            self.mark = here;
        }
        let mut efforts = gains.efforts(mechanics, &braking);
        (0..joints).for_each(|j| efforts[j] += load[j] + self.spring[j]);
        efforts
    }

    fn advance(&mut self, load: &mut [f64], is_moved: bool, has_stirred: bool, seconds: f64) {
        if let Some(Retreat { velocities, left, .. }) = &mut self.retreat {
            let pull: f64 = velocities.iter().zip(&self.spring).map(|(a, b)| a * b).sum();
            *left = [if pull < 0.0 { CLEARANCE / RETREAT } else { left[0] }, left[1]];
            *left = left.map(|it| it - seconds);
            self.standing = 0.0;
        }
        self.retreat.take_if(|it| is_moved || it.left.iter().any(|&left| left <= 0.0));
        self.standing = if has_stirred { 0.0 } else { self.standing + seconds };
        let spring = &mut self.spring;
        let mut keep = |spring: &mut PerJoint| {
            load.iter_mut().zip(spring).for_each(|(load, it)| *load += std::mem::take(it));
            Phase::Resting
        };
        self.phase = match self.phase {
            Phase::Yielding(left) if left > 0.0 => Phase::Yielding(left - seconds),
            Phase::Yielding(_) => Phase::Catching,
            _ if is_moved => Phase::Yielding(YIELDING),
            Phase::Catching if self.standing > STANDING => Phase::Testing(*spring),
            Phase::Testing(before) if has_stirred => {
                *spring = before;
                keep(spring)
            }
            Phase::Testing(_) if self.standing > STANDING + TESTING => keep(spring),
            Phase::Resting if has_stirred => Phase::Catching,
            phase => phase,
        };
        match self.phase {
            Phase::Yielding(_) => spring.fill(0.0),
            Phase::Testing(_) => {
                let share = (FADING * seconds).min(1.0);
                spring.iter_mut().zip(load).for_each(|(it, load)| *it -= share * (*load + *it));
            }
            Phase::Catching | Phase::Resting => {}
        }
    }
}
