//! How each joint slides: all that its friction depends on.

use super::Arm;

/// Each width of [`Slip::signs`] is a third of the one before. This is the place of the drive's own.
pub const OWN_WIDTH: usize = 3;

const SHARP_WIDTH: usize = OWN_WIDTH + 1;
pub const WIDTHS: usize = 6;
/// Friction turns within this travel, in seconds at the drive's width: 0.3 mrad for a revolute joint.
const PRESLIDING: f64 = 0.01;

/// Friction is linear in these, so their mean over some time gives its mean.
#[derive(Debug, Clone, Copy, Default)]
pub struct Slip {
    pub speed: f64,
    /// tanh(v/w), from the widest w to the narrowest.
    pub signs: [f64; WIDTHS],
    /// Dahl's state z, with dz = (dq − z·|dq|)/distance. It keeps its value at rest.
    pub bristle: f64,
}

impl Slip {
    /// Of a joint that has kept this speed for a while.
    #[inline]
    pub fn steady(speed: f64, width: f64) -> Self {
        let mut tail = (-2.0 * speed.abs() / (3f64.powi(OWN_WIDTH as i32) * width)).exp();
        let signs = [(); WIDTHS].map(|()| {
            let sign = ((1.0 - tail) / (1.0 + tail)).copysign(speed);
            // Much smaller powers would be subnormal, and slow.
            tail = tail.max(1e-20).powi(3);
            sign
        });
        Self { speed, signs, bristle: signs[OWN_WIDTH + 1] }
    }

    /// The share of the drive's own dry friction that acts.
    #[inline]
    pub fn textbook(&self) -> f64 {
        self.signs[OWN_WIDTH]
    }

    /// The sign that sharper friction has.
    #[inline]
    pub fn sign(&self) -> f64 {
        self.signs[SHARP_WIDTH]
    }

    /// The square of the share of its dry friction that is unknown, since the joint may be stuck.
    pub fn stuck(&self) -> f64 {
        (1.0 - self.sign().powi(2)).powi(2)
    }

    pub fn add(&mut self, weight: f64, other: &Self) {
        self.speed += weight * other.speed;
        self.signs.iter_mut().zip(other.signs).for_each(|(sum, sign)| *sum += weight * sign);
        self.bristle += weight * other.bristle;
    }
}

/// The slip of each joint, and then of the sum and of the difference of the last two.
#[derive(Debug, Clone)]
pub struct Sliding {
    pub slips: Vec<Slip>,
    widths: Vec<f64>,
}

impl Sliding {
    /// At rest.
    pub fn new(arm: &Arm) -> Self {
        let widths: Vec<_> = arm.drives.iter().map(|drive| drive.width).collect();
        Self { slips: vec![Slip::default(); widths.len() + 2], widths }
    }

    /// Just past where each joint's dry friction has turned, and with no viscous friction.
    pub fn breakaway(arm: &Arm) -> Self {
        let signs = std::array::from_fn(|k| f64::from(k >= OWN_WIDTH));
        let mut sliding = Self::new(arm);
        sliding.slips[..arm.joints.len()].fill(Slip { speed: 0.0, signs, bristle: 1.0 });
        sliding
    }

    /// The joints have moved at `velocities` for so many `seconds`. With `None`, they always have.
    #[inline]
    pub fn advance(&mut self, velocities: &[f64], seconds: Option<f64>) {
        let (own, wrist) = self.slips.split_at_mut(self.widths.len());
        for ((slip, &speed), &width) in own.iter_mut().zip(velocities).zip(&self.widths) {
            let before = std::mem::replace(slip, Slip::steady(speed, width)).bristle;
            if let Some(seconds) = seconds {
                let kept = (-speed.abs() * seconds / (PRESLIDING * width)).exp();
                slip.bristle = speed.signum() * (1.0 - kept) + before * kept;
            }
        }
        if let ([.., first, second], [.., width]) = (&*own, &self.widths[..]) {
            wrist[0] = Slip::steady(first.speed + second.speed, *width);
            wrist[1] = Slip::steady(first.speed - second.speed, *width);
        }
    }

    pub fn add(&mut self, weight: f64, other: &Self) {
        self.slips.iter_mut().zip(&other.slips).for_each(|(sum, slip)| sum.add(weight, slip));
    }

    /// Makes all friction turn as gently as the textbook's, for velocities that are noisy.
    #[inline]
    pub fn blunt(&mut self) {
        for slip in &mut self.slips {
            slip.bristle = slip.textbook();
            slip.signs[OWN_WIDTH..].fill(slip.bristle);
        }
    }

    pub fn clear(&mut self) {
        self.slips.fill(Slip::default());
    }
}
