//! From the true state to the measured one: white Gaussian noise, and then rounding.

use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;
use rand_pcg::Pcg64;

/// Parts the noise's random sequence from that of a dither with the same seed.
const STREAM: u64 = u64::from_be_bytes(*b"sensors!");

#[derive(Debug, Clone)]
pub struct Sensors {
    noise: Vec<f64>,
    resolution: Vec<f64>,
    rng: Pcg64,
    reading: Vec<f64>,
}

impl Sensors {
    pub fn new(noise: &[f64], resolution: &[f64], seed: u64) -> Self {
        Self {
            noise: noise.to_vec(),
            resolution: resolution.to_vec(),
            rng: Pcg64::seed_from_u64(seed ^ STREAM),
            reading: vec![0.0; noise.len()],
        }
    }

    pub fn read(&mut self, state: &[f64]) -> &[f64] {
        self.reading.copy_from_slice(state);
        for (i, value) in self.reading.iter_mut().enumerate() {
            if self.noise[i] > 0.0 {
                *value += self.noise[i] * self.rng.sample::<f64, _>(StandardNormal);
            }
            let counts = (*value / self.resolution[i]).round();
            if counts.is_finite() {
                *value = counts * self.resolution[i];
            }
        }
        &self.reading
    }
}
