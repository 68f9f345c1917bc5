//! Keeps the barriers from driving an arm's gears.
//!
//! A barrier that acts cancels the law's feedback along its gradient, the gears' damping included, and puts
//! a gain of its own in that place. So its correction passes a lag, and the law's fast part stays. The
//! barriers then leave room for the ringing that they do not answer, and for what the lag withholds.

use crate::control::local::Point;

/// Over α, the lag where the gears bear no gain at all.
const LAG: f64 = 0.5;
/// In units of α, the rates at which a ringing is noticed and forgotten.
const RINGING: [f64; 2] = [2.0, 0.25];
/// Less than this of a velocity or an acceleration is none.
const FADED: f64 = 1e-6;

#[derive(Debug)]
pub struct Smoothing {
    /// For each state: how far it has lately been from its smooth estimate, and what the lag has lately
    /// withheld of its rate.
    states: Vec<[f64; 2]>,
    correction: Point,
}

#[inline]
fn unless_faded(value: f64) -> f64 {
    if value.abs() > FADED { value } else { 0.0 }
}

impl Smoothing {
    pub fn new(states: usize) -> Self {
        Self { states: vec![[0.0; 2]; states], correction: Point::default() }
    }

    pub fn clear(&mut self) {
        self.states.fill([0.0; 2]);
        self.correction = Point::default();
    }

    /// In seconds, for gears that bear the share `direct` of the gain of barriers with this `rate`. It is
    /// zero for equations.
    #[inline]
    pub fn lag(direct: f64, rate: f64) -> f64 {
        LAG * (1.0 - direct) / rate
    }

    /// Takes a step of this length, in units of 1/α.
    #[inline]
    pub fn watch(&mut self, [measured, smooth]: [&[f64]; 2], step: f64) {
        let [rise, fall] = RINGING.map(|rate| (rate * step).min(1.0));
        for (([ringing, _], measured), smooth) in self.states.iter_mut().zip(measured).zip(smooth) {
            let faded = unless_faded((1.0 - fall) * *ringing);
            *ringing = faded + rise * ((smooth - measured).abs() - faded).max(0.0);
        }
    }

    /// By how much direction·x may ring, and what is withheld of its rate.
    #[inline]
    pub fn along(&self, direction: &[(usize, f64)]) -> [f64; 2] {
        direction.iter().fold([0.0; 2], |[ringing, owed], &(state, slope)| {
            [ringing + slope.abs() * self.states[state][0], owed + slope * self.states[state][1]]
        })
    }

    /// Lets this `share` of what is new in z − `proposed` through. Returns whether any correction is left.
    #[inline]
    pub fn correct(&mut self, proposed: &[f64], z: &mut [f64], share: f64) -> bool {
        let velocities = self.states.len() / 2;
        for (j, (z, proposed)) in z.iter_mut().zip(proposed).enumerate() {
            let withheld = unless_faded((1.0 - share) * (*z - proposed - self.correction[j]));
            *z -= withheld;
            self.correction[j] = *z - proposed;
            if let Some([_, owed]) = self.states.get_mut(velocities + j) {
                *owed = unless_faded(*owed + share * (withheld - *owed));
            }
        }
        self.correction.iter().any(|&it| it != 0.0)
    }
}
