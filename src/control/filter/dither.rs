//! Bounded random excitation. Feedback data alone cannot tell the drift's error from the gain's.

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;

use crate::error::{Result, require};
use crate::robot::HalfSpace;
use crate::solver::InputBox;
use crate::system::not_negative;

/// Seconds for which a value is held. With a new value at each step, one step of unknown delay
/// would pair every label with the wrong input.
pub const HOLD: f64 = 0.1;

/// There must be one amplitude, or one for each input. An error starts with `name`.
pub fn check_amplitudes(name: &str, amplitudes: &[f64], inputs: usize) -> Result<()> {
    let count = amplitudes.len();
    require!(
        count == 1 || count == inputs,
        "{name}: needs one amplitude, or one for each of the {inputs} inputs, and has {count}"
    );
    amplitudes.iter().try_for_each(|&amplitude| not_negative(name, amplitude).map(drop))
}

#[derive(Debug)]
pub struct Dither {
    rng: Pcg64,
    /// Uniform in [−1, 1].
    values: Vec<f64>,
    hold_steps: u32,
    steps_left: u32,
    offset: Vec<f64>,
}

impl Dither {
    pub fn new(inputs: usize, period: f64, seed: u64) -> Self {
        let hold_steps = ((HOLD / period).round() as u32).max(1);
        Self {
            rng: Pcg64::seed_from_u64(seed),
            values: vec![0.0; inputs],
            hold_steps,
            steps_left: 0,
            offset: vec![0.0; inputs],
        }
    }

    fn advance(&mut self) {
        if self.steps_left == 0 {
            self.values.fill_with(|| self.rng.random_range(-1.0..=1.0));
            self.steps_left = self.hold_steps;
        }
        self.steps_left -= 1;
    }

    /// The last command holds no dither.
    pub fn clear(&mut self) {
        self.offset.fill(0.0);
    }

    /// Takes the last offset out of the last command, and out of the box around it. Left in, a rate
    /// limit would make the law keep it, and each step would add it anew.
    pub fn lift(&self, bounds: &mut InputBox, input: &mut [f64]) {
        for (i, offset) in self.offset.iter().enumerate() {
            input[i] -= offset;
            bounds.min[i] -= offset;
            bounds.max[i] -= offset;
        }
    }

    /// After [`lift`](Self::lift), puts the offset back, and moves it towards the dither
    /// by as much of the box as the law has left.
    pub fn slew(&mut self, amplitudes: &[f64], bounds: &InputBox, input: &mut [f64]) {
        self.advance();
        for (i, offset) in self.offset.iter_mut().enumerate() {
            let wanted = amplitudes[i] * self.values[i] - *offset;
            *offset += wanted.max(bounds.min[i] - input[i]).min(bounds.max[i] - input[i]);
            input[i] += *offset;
        }
    }

    /// Adds as much of the dither as the limits leave room for.
    pub fn add(
        &mut self,
        amplitudes: &[f64],
        bounds: &InputBox,
        rows: &[HalfSpace],
        input: &mut [f64],
    ) {
        self.advance();
        for (i, offset) in self.offset.iter_mut().enumerate() {
            *offset = (amplitudes[i] * self.values[i])
                .max(bounds.min[i] - input[i])
                .min(bounds.max[i] - input[i]);
        }
        let approached = rows.iter().filter(|row| row.along(&self.offset) > 0.0);
        let share = approached
            .map(|row| row.room(input).max(0.0) / row.along(&self.offset))
            .fold(1.0, f64::min);
        input.iter_mut().zip(&self.offset).for_each(|(u, offset)| *u += share * offset);
    }
}
