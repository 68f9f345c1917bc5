//! A reference that moves every joint of an arm, for its first data.

use std::f64::consts::TAU;

use crate::robot::State;
use crate::robot::arm::{MAX_JOINTS, PerJoint};

/// Seconds in all, and to fade in and out.
const DURATION: f64 = 20.0;
const FADE: f64 = 1.5;
/// Each sine's lowest frequency in Hz, and its share of the amplitude.
const SINES: [(f64, f64); 3] = [(0.11, 0.5), (0.23, 0.3), (0.37, 0.2)];
/// The frequencies differ between joints by up to this share, so that no two move alike.
const DETUNING: f64 = 0.4;
/// The reference keeps within these shares of the stated distance, of the room to a position limit,
/// and of a velocity limit. The rest is for the dither, and for the error of a wrong model.
const OF_DISTANCE: f64 = 0.8;
const OF_ROOM: f64 = 0.7;
const OF_VELOCITY: f64 = 0.5;

/// A sum of sines in each joint, which starts and ends at rest in the same pose. It keeps inside the
/// joints' limits and `robot.excitation`. It never allocates.
#[derive(Debug, Clone)]
pub struct Excitation {
    joints: usize,
    start: PerJoint,
    /// The middle of each joint's swing, from the start, and half its width.
    middles: PerJoint,
    amplitudes: PerJoint,
    dither: PerJoint,
}

/// Each sine of a joint: its angular frequency, its phase and its share.
fn sines(joint: usize) -> impl Iterator<Item = (f64, f64, f64)> {
    // The multiples of an irrational number spread evenly, and no two coincide.
    let spread =
        move |sine: usize, step: f64| ((1 + joint + MAX_JOINTS * sine) as f64 * step).fract();
    SINES.into_iter().enumerate().map(move |(sine, (lowest, share))| {
        let frequency = lowest * (1.0 + DETUNING * spread(sine, (5f64.sqrt() - 1.0) / 2.0));
        (TAU * frequency, TAU * spread(sine, 2f64.sqrt()), share)
    })
}

/// A quintic from 0 to 1 and back, with its first two derivatives.
fn envelope(time: f64) -> [f64; 3] {
    let x = (time.min(DURATION - time) / FADE).clamp(0.0, 1.0);
    let sign = if time < DURATION / 2.0 { 1.0 } else { -1.0 };
    [
        x.powi(3) * (10.0 - 15.0 * x + 6.0 * x * x),
        sign * 30.0 * (x * (1.0 - x)).powi(2) / FADE,
        60.0 * x * (1.0 - x) * (1.0 - 2.0 * x) / (FADE * FADE),
    ]
}

impl Excitation {
    /// `states` are an arm's, and `start` has a finite position for each joint.
    pub(crate) fn new(states: &[State], start: &[f64], distances: &[f64], dither: &[f64]) -> Self {
        let joints = distances.len();
        let zeros = [0.0; MAX_JOINTS];
        let mut all =
            Self { joints, start: zeros, middles: zeros, amplitudes: zeros, dither: zeros };
        all.dither[..joints].copy_from_slice(dither);
        for (j, distance) in distances.iter().enumerate() {
            let position = &states[j];
            all.start[j] = position.inside(start[j]);
            let [down, up] = [all.start[j] - position.min, position.max - all.start[j]]
                .map(|room| (OF_ROOM * room).min(OF_DISTANCE * distance));
            let amplitude = (up + down) / 2.0;
            let swing: f64 = sines(j).map(|(frequency, _, share)| share * frequency).sum();
            let fastest = amplitude * swing + envelope(FADE / 2.0)[1] * up.max(down);
            let scale = (OF_VELOCITY * states[joints + j].max / fastest).min(1.0);
            all.middles[j] = scale * (up - down) / 2.0;
            all.amplitudes[j] = scale * amplitude;
        }
        all
    }

    /// Keeps this `share` of a joint's swing to the side of `position`.
    pub(crate) fn narrow(&mut self, joint: usize, position: f64, share: f64) {
        let side = (position - self.start[joint]).signum();
        let cut = (1.0 - share) * (self.amplitudes[joint] + side * self.middles[joint]) / 2.0;
        self.amplitudes[joint] -= cut;
        self.middles[joint] -= side * cut;
    }

    /// Seconds.
    pub fn duration(&self) -> f64 {
        DURATION
    }

    /// The amplitude of the dither that should go with it, for each input.
    pub fn dither(&self) -> &[f64] {
        &self.dither[..self.joints]
    }

    /// Writes the state and its derivative, `time` seconds after the start. Before the start and
    /// after the end, it is at rest.
    ///
    /// # Panics
    /// If either is shorter than the system's state.
    pub fn at(&self, time: f64, state: &mut [f64], rate: &mut [f64]) {
        let [size, growth, bend] = envelope(time);
        for j in 0..self.joints {
            let (mut offset, mut velocity, mut acceleration) = (self.middles[j], 0.0, 0.0);
            for (frequency, phase, share) in sines(j) {
                let (sin, cos) = (frequency * time + phase).sin_cos();
                let amplitude = share * self.amplitudes[j];
                offset += amplitude * sin;
                velocity += amplitude * frequency * cos;
                acceleration -= amplitude * frequency * frequency * sin;
            }
            state[j] = self.start[j] + size * offset;
            rate[j] = growth * offset + size * velocity;
            state[self.joints + j] = rate[j];
            rate[self.joints + j] = bend * offset + 2.0 * growth * velocity + size * acceleration;
        }
    }
}
