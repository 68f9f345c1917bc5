//! How closely a controller would have followed the recorded motion.
//!
//! The rehearsal's plants come from the model itself, so it can't see that a model is wrong. This
//! needs no plant. Computed torque that misses an acceleration ρ has the error ë + 2wė + w²e = ρ, and
//! the recording gives ρ for any model: it is what the model makes of the commands, less what the
//! arm did. Without a model an integrator takes up the slow part of ρ, and with one nothing does.

use super::fit::ArmFit;
use super::motion::{Motion, Smoother};
use crate::control::INTEGRAL;
use crate::learn::rehearsal::{Mishap, rival_name};
use crate::model::Model;
use crate::robot::arm::{Arm, MAX_JOINTS, Mechanics, PerJoint};

/// A model's error may be this many times the running controller's, and this many radians or metres more.
const MARGIN: f64 = 1.1;
const HARMLESS: f64 = 5e-5;
/// With fewer motions, nothing is concluded.
const FEWEST: usize = 20;

/// The errors of computed torque with one model.
struct Loop<'a> {
    mechanics: Mechanics,
    bandwidths: &'a [f64],
    /// The integrator's rate over the bandwidth.
    integral: f64,
    /// For each joint: the error, its rate, and the acceleration that the integrator has taken up.
    states: Vec<[f64; 3]>,
    /// The RMS over the joints, whenever one of them slid.
    errors: Vec<f64>,
}

impl<'a> Loop<'a> {
    fn new(arm: &Arm, bandwidths: &'a [f64], integral: f64) -> Self {
        let states = vec![[0.0; 3]; bandwidths.len()];
        Self { mechanics: Mechanics::new(arm), bandwidths, integral, states, errors: Vec::new() }
    }

    fn missed(&mut self, motion: &Motion) -> PerJoint {
        let joints = self.states.len();
        let state = [&motion.positions[..joints], &motion.velocities[..joints]].concat();
        self.mechanics.set(&state, &[0.0; 2 * MAX_JOINTS]);
        let mut efforts = self.mechanics.command(&motion.accelerations);
        for (j, drive) in self.mechanics.arm.drives.iter().enumerate() {
            let left =
                drive.gain * (motion.commands[j] - efforts[j]) - drive.dry * motion.directions[j];
            // Stiction takes up any effort within it.
            let held = drive.dry.abs() * motion.stuck[j].sqrt();
            efforts[j] = (left.abs() - held).max(0.0).copysign(left);
        }
        self.mechanics.solve(&efforts)
    }

    /// One step of backward Euler, which is stable at any bandwidth.
    fn follow(&mut self, motion: &Motion) {
        let (missed, h) = (self.missed(motion), motion.duration);
        for (([error, rate, load], w), missed) in
            self.states.iter_mut().zip(self.bandwidths).zip(missed)
        {
            if !(motion.continues && (*error + *load).is_finite()) {
                (*error, *rate, *load) = (0.0, 0.0, if self.integral > 0.0 { missed } else { 0.0 });
            }
            let growth = h * self.integral * w.powi(3);
            let stiffness = w * w + growth;
            *rate = (*rate + h * (missed - *load - stiffness * *error))
                / (1.0 + 2.0 * w * h + stiffness * h * h);
            *error += h * *rate;
            *load += growth * *error;
        }
        // At rest, an integrator also runs with a model.
        let joints = self.states.len();
        if motion.stuck[..joints].iter().any(|&stuck| stuck < 0.01) {
            let squares = self.states.iter().map(|state| state[0].powi(2));
            self.errors.push((squares.sum::<f64>() / joints as f64).sqrt());
        }
    }

    /// The median, which a push or a glitch does not move.
    fn error(mut self) -> Option<f64> {
        self.errors.sort_by(f64::total_cmp);
        (self.errors.len() >= FEWEST).then(|| self.errors[self.errors.len() / 2])
    }
}

/// `Some` if the arm with the weights `mean` would have tracked worse than `running`, or else than
/// the nominal controller.
pub fn mishap(fit: &ArmFit, mean: &[f64], running: Option<&Model>) -> Option<Mishap> {
    let bandwidths = &fit.kind.settings.bandwidths;
    let learned = |mean| Loop::new(&fit.kind.nominal.with_weights(mean), bandwidths, 0.0);
    let rival = match running {
        Some(model) => learned(&model.dynamics()?.posterior.mean),
        None => Loop::new(fit.kind.nominal, bandwidths, INTEGRAL),
    };
    let mut loops = [learned(mean), rival];
    let mut smoother = Smoother::new(&fit.kind.sensors);
    fit.digest.windows(fit.system, fit.timing, fit.history, |window| {
        if let Some(motion) = smoother.push(fit.kind.nominal, window) {
            loops.iter_mut().for_each(|each| each.follow(motion));
        }
    });
    let [own, rival] = loops.map(Loop::error);
    let errors @ [own, rival] = [own?, rival?];
    (own > MARGIN * rival + HARMLESS).then(|| Mishap::Strays { rival: rival_name(running), errors })
}
