//! What one barrier asks of a step: direction·ẋ + spare ≥ βσ.

use super::{BarrierFilter, Surroundings};
use crate::control::Origin;
use crate::robot::{MAX_INPUTS, MAX_STATES};
use crate::solver::Cone;
use crate::task::{Reading, along, approach};

/// The share of the inputs' authority that braking for one barrier counts on. The rest is for the
/// other barriers, for the model's error, and for a pose in which there is less.
pub(super) const BRAKING: f64 = 1.0 / 3.0;
/// A cone keeps the doubt about the input's gain up to the first share of the gain, and from the
/// second on takes the mean gain: it would take many times the input to be sure of braking.
const UNSURE: [f64; 2] = [0.4, 0.5];
/// The price of passing a cone whose slope has unit length, beside the cost ‖z − target‖².
const WEIGHT: f64 = 1e8;
/// A barrier that is still far can make up for a step in which it gives way, and one that is near
/// can't. So the price falls with the sixth power of the time to stop, down to this share.
/// That also keeps a joint with little leverage from thrashing for it, when another is saturated.
const LEAST_URGENCY: f64 = 1e-6;
/// In rad or m of an arm's joints: the furthest that doubt keeps it from a barrier on its pose.
const STANDOFF: f64 = 0.02;

#[derive(Debug, Clone, Copy, Default)]
pub struct Spare {
    /// All of a barrier's condition that does not depend on the input, and what an arm's would be at rest.
    pub room: f64,
    resting: f64,
    /// The price of passing it.
    weight: f64,
}

impl BarrierFilter {
    /// For the state one latency ahead.
    pub(super) fn spare(&self, index: usize, around: &Surroundings) -> Spare {
        let (local, model) = (&*around.local, &around.local.model);
        let (rate, latency, beta) =
            (local.barrier_rate, model.loop_latency() + around.lag(), model.beta());
        let (degree, reading, ahead) = self.read(index);
        let (noise, missed) = (model.noise(), &around.observer.missed);
        // An error that helps may end at any time. With no model to say how large it gets, one that
        // harms is taken to grow as much again.
        let harm = |error: f64| error.min(0.0) * if noise.is_empty() { 2.0 } else { 1.0 };
        let mut surprise = along(&reading.direction, missed);
        let resting =
            || rate * (reading.margin - along(&reading.direction, &around.observer.state)).abs();
        let is_fleeting =
            model.origin() == Origin::Trained || !around.generator.reference.is_standing();
        if is_fleeting && !noise.is_empty() && local.gains.is_some() {
            // So may the load that an arm's model misses, while the command still carries it. At rest, an
            // adapting model's is only what frees a stuck joint.
            // But that must let the arm rest with its load, and come near.
            let lever = reading.direction.iter().map(|it| it.1 * it.1).sum::<f64>().sqrt();
            let most = if degree == 1 { resting() } else { STANDOFF * rate * rate * lever };
            let carried = along(&reading.direction, &around.observer.carried).max(-most / 2.0);
            surprise = surprise.min(carried);
        }
        let coming = latency * (reading.drift + along(&reading.direction, &around.observer.rate));
        // Friction takes no joint of an arm past its speed limit.
        let slips = degree == 2 || local.gains.is_none();
        let slip = if slips { along(&ahead.direction, &local.friction.slip) } else { 0.0 };
        let [ringing, owed] = self.smoothing.along(&ahead.direction);
        let known = ahead.drift + harm(surprise) + slip.min(0.0) - owed.max(0.0);
        let mut margin = reading.margin + self.allowances.get(index).map_or(0.0, |it| it.size);
        let [most, fastest] = match degree == 2 || self.has_rate_limits {
            true => {
                let slopes = &mut [0.0; MAX_INPUTS][..self.robot.inputs.len()];
                let rest = ahead.drift + local.frame.project(&ahead.direction, slopes);
                let [most, fastest] = self.brakes.authority(&local.frame, slopes, &self.robot);
                // In the middle of a round room the inputs have no effect on h, though they have at its
                // wall. This much lets the curvature alone pass, while that is far from reaching it.
                let curvature = (-ahead.drift).max(0.0);
                let share = (2.0 / BRAKING * curvature / (rate * rate * margin.abs())).min(0.5);
                let least = (most / 10.0).max(share * curvature);
                [(most + rest).max(least), fastest].map(|authority| BRAKING * authority)
            }
            false => [f64::INFINITY; 2],
        };
        if degree == 1 {
            // Far from a joint's speed limit, there is time to see an error that helps end. With no
            // model, that error may be an inertia which could not be braked.
            let far = (rate * margin / resting()).clamp(0.0, 1.0);
            let help = along(&reading.direction, missed).max(0.0);
            let counts = local.gains.is_some() && model.is_trained() && far > 0.0;
            let help = if counts { far * help } else { 0.0 };
            let room = known + help + approach(margin + coming - ringing, rate, fastest).0;
            return Spare { room, resting: resting(), weight: WEIGHT };
        }

        let (mut speed, mut error, mut blur, mut is_ahead) =
            (reading.rate - ringing, 0.0, 0.0, false);
        for &(state, slope) in &reading.gradient {
            blur += slope * slope * noise.get(state).map_or(0.0, |noise| noise.sensor);
            if !self.evaluator.barriers.is_exact[state] {
                speed += slope * self.rates[state] - beta * slope.abs() * self.deviations[state];
                error += slope * missed[state];
                is_ahead = true;
            }
        }
        // The model's rates are those of the state ahead.
        speed += harm(error) - if is_ahead { coming } else { 0.0 };
        margin += latency * (speed + coming / 2.0) - beta * blur.sqrt();
        speed += coming;
        let braking =
            most.min(fastest / rate).max(self.least_braking(index, &around.observer.state));
        let (allowed, slope) = approach(margin, rate, braking);
        let urgency = if margin > 0.0 { (slope / rate).powi(6).max(LEAST_URGENCY) } else { 1.0 };
        let room = known + slope * speed + approach(speed + allowed, rate, fastest).0;
        Spare { room, resting: rate * allowed, weight: WEIGHT * urgency }
    }

    /// Makes `cone` that of a barrier, with a slope of unit length, and returns whether it takes the
    /// mean gain. `None` if no input has an effect here.
    pub(super) fn shape(
        &self,
        index: usize,
        around: &mut Surroundings,
        cone: &mut Cone,
    ) -> Option<bool> {
        let local = &mut *around.local;
        let (degree, _, Reading { direction, .. }) = self.read(index);
        let m = self.robot.inputs.len();
        let terms = &mut [0.0; 1 + MAX_INPUTS][..=m];
        let Spare { room, resting, weight } = self.spares[index];
        terms[0] = room + local.frame.project(direction, &mut terms[1..]);
        let gain = terms[1..].iter().map(|slope| slope * slope).sum::<f64>().sqrt();
        terms.iter_mut().for_each(|term| *term /= -gain);
        cone.set(terms, 0.0);
        cone.slack_weight = weight;
        let dense = &mut [0.0; MAX_STATES][..self.rates.len()];
        direction.iter().for_each(|&(state, slope)| dense[state] = slope);
        if !local.add_deviation(dense, cone) {
            return cone.is_finite().then_some(true);
        }
        let of_gain = |row: &[f64]| row.iter().zip(&terms[1..]).map(|(f, b)| f * b).sum::<f64>();
        let variance: f64 = cone.factor.chunks_exact(1 + m).map(|row| of_gain(row).powi(2)).sum();
        let doubt = cone.beta * variance.sqrt() / gain;
        // Spheres that overlap give cones that conflict. Every joint would then be thrown about for a little
        // less doubt.
        let overlaps = self.body.as_ref().is_some_and(|it| it.screen.overlaps());
        let sure = ((UNSURE[1] - doubt) / (UNSURE[1] - UNSURE[0])).clamp(0.0, 1.0);
        let kept = if overlaps { 0.0 } else { sure };
        let noise: f64 =
            direction.iter().map(|&(i, slope)| slope * slope * local.noise_of(i)).sum();
        let constant = &mut cone.factor[(1 + m) * (1 + m) - 1];
        *constant = (*constant * *constant + noise + local.friction.stiction(direction)).sqrt();
        for row in cone.factor.chunks_exact_mut(1 + m) {
            row[..m].iter_mut().for_each(|entry| *entry *= kept / gain);
            row[m] /= gain;
        }
        // A light joint's friction is a vast acceleration, though it takes that joint nowhere. Doubt
        // that left an arm no room to rest would throw it, and its load may have taken half.
        let standoff = f64::from(degree == 2) * STANDOFF * local.barrier_rate.powi(2);
        let most = (resting / gain / 4.0).max(standoff) / cone.deviation(&[0.0; MAX_INPUTS][..m]);
        let is_capped = local.gains.is_some() && most < cone.beta;
        cone.beta = if is_capped { most } else { cone.beta };
        cone.is_finite().then_some(kept == 0.0 || is_capped)
    }
}
