//! Page's cumulative sum, as an alarm on labels that keep missing their bounds.

/// The seconds by which the time outside the bounds must exceed the time within them.
const EVIDENCE: f64 = 1.0;

/// A cumulative sum. A push or a late state adds a little, which good labels take away again.
#[derive(Debug, Default)]
pub struct Cusum {
    excess: f64,
    pub alarm: bool,
}

impl Cusum {
    pub fn add(&mut self, within: bool, weight: f64) {
        self.excess = (self.excess + if within { -weight } else { weight }).clamp(0.0, EVIDENCE);
        self.alarm = self.excess == EVIDENCE || (self.alarm && self.excess > 0.0);
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};

    use super::*;

    #[test]
    fn chance_and_pushes_raise_no_alarm_and_a_change_does() {
        let (mut cusum, mut rng) = (Cusum::default(), rand_pcg::Pcg64::seed_from_u64(1));
        // An hour at 100 Hz, with the least coverage that validation allows, and long pushes.
        for number in 0..360_000 {
            let pushed = number % 1000 < 50;
            cusum.add(!pushed && rng.random_bool(0.8), 0.01);
            assert!(!cusum.alarm);
        }
        (0..200).for_each(|_| cusum.add(rng.random_bool(0.1), 0.01));
        assert!(cusum.alarm);
        (0..50).for_each(|_| cusum.add(true, 0.01));
        assert!(cusum.alarm);
        (0..51).for_each(|_| cusum.add(true, 0.01));
        assert!(!cusum.alarm);
    }
}
