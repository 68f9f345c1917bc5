//! How an arm's velocities answer its commands at high frequencies, by a linear model of its log.
//!
//! Above its gears' resonance an arm is only its rotors, which no rigid model shows. So v and u are
//! high-passed, and v is regressed on the past of both: v[k] = Σ Aᵢ·v[k − i] + Bᵢ·u[k − i].

use std::f64::consts::{PI, TAU};

use nalgebra::{Complex, DMatrix};

use super::fit::ArmFit;
use crate::data::Timing;

/// The steps of the past, and the least seconds of each.
const ORDER: usize = 12;
const STEP: f64 = 0.002;
/// In Hz, of each of two first-order high-passes.
const CORNER: f64 = 2.0;
/// The seconds that those take to settle.
const SETTLING: f64 = 0.4;
/// The rows that the regression needs for each coefficient, and those that are summed at a time.
const REDUNDANCY: usize = 4;
const BATCH: usize = 512;

pub type Response = DMatrix<Complex<f64>>;

/// The response of a delay, at a frequency in rad/s.
pub fn late(frequency: f64, seconds: f64) -> Complex<f64> {
    Complex::new(0.0, -frequency * seconds).exp()
}

pub struct FastModel {
    /// [A₁, B₁, A₂, B₂, …]
    coefficients: DMatrix<f64>,
    /// In seconds: of a step, and what was taken out of the commands' delay beforehand.
    step: f64,
    delay: f64,
}

impl FastModel {
    /// `None` if the log is too short.
    pub fn fit(ArmFit { system, digest, timing, .. }: &ArmFit) -> Option<Self> {
        let (joints, period) = (system.robot.inputs.len(), digest.period);
        let step = (STEP / period).round().max(1.0) * period;
        let delay = ((timing.delay / step).floor() - 2.0).max(0.0) * step;
        let (width, kept) = (2 * joints, (-TAU * CORNER * step).exp());
        let size = ORDER * width;
        let (mut moments, mut count) = (DMatrix::zeros(size + joints, size + joints), 0);
        let mut add = |batch: &mut Vec<f64>| {
            let rows = DMatrix::from_vec(
                size + joints,
                batch.len() / (size + joints),
                std::mem::take(batch),
            );
            moments.gemm(1.0, &rows, &rows.transpose(), 1.0);
            count += rows.ncols();
        };
        // The newest step comes first: its velocities at the start, and its commands.
        let (mut past, mut slow, mut batch) = (vec![0.0; size], vec![[0.0; 2]; width], Vec::new());
        let mut seconds = 0.0;
        digest.windows(system, Timing { delay, lag: 0.0, window: step }, delay, |window| {
            let mut now = vec![0.0; width];
            for (index, ((share, state, y), rates)) in
                window.steps().zip(window.step_rates()).enumerate()
            {
                for j in 0..joints {
                    if index == 0 {
                        now[j] =
                            state[joints + j] - rates[joints + j] * share * window.duration() / 2.0;
                    }
                    now[joints + j] += share * y[1 + j];
                }
            }
            seconds = if window.continues { seconds + step } else { 0.0 };
            for (value, slow) in now.iter_mut().zip(&mut slow) {
                for slow in slow {
                    *slow =
                        if window.continues { *value + kept * (*slow - *value) } else { *value };
                    *value -= *slow;
                }
            }
            if seconds > SETTLING.max(ORDER as f64 * step) {
                batch.extend(past.iter().chain(&now[..joints]));
                if batch.len() >= BATCH * (size + joints) {
                    add(&mut batch);
                }
            }
            past.rotate_right(width);
            past[..width].copy_from_slice(&now);
        });
        add(&mut batch);
        (count >= REDUNDANCY * size).then_some(())?;
        let mut normal = moments.view((0, 0), (size, size)).into_owned();
        normal.set_diagonal(&normal.diagonal().map(|square| square * (1.0 + 1e-9) + 1e-200));
        let coefficients = normal.cholesky()?.solve(&moments.view((0, size), (size, joints)));
        Some(Self { coefficients: coefficients.transpose(), step, delay })
    }

    /// In rad/s.
    pub fn nyquist(&self) -> f64 {
        PI / self.step
    }

    /// From commands to velocities, at a frequency in rad/s.
    pub fn at(&self, frequency: f64) -> Option<Response> {
        let joints = self.coefficients.nrows();
        let mut sums = Response::zeros(joints, 2 * joints);
        for i in 0..ORDER {
            let (block, phase) = (
                self.coefficients.columns(2 * joints * i, 2 * joints),
                late(frequency, (1 + i) as f64 * self.step),
            );
            sums.zip_apply(&block, |sum, coefficient| *sum += phase * coefficient);
        }
        let poles = Response::identity(joints, joints) - sums.columns(0, joints);
        poles.lu().solve(&(sums.columns(joints, joints) * late(frequency, self.delay)))
    }
}
