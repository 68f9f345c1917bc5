//! An arm adapts in the space of its efforts, where a payload enters linearly.

use nalgebra::{DMatrix, DVector};

use super::freedom::{DRIFT, Freedom};
use super::label::{Channel, Label};
use crate::data::Window;
use crate::gp::WeightPosterior;
use crate::learn::dynamics::arm_priors;
use crate::learn::reproject;
use crate::robot::arm::{Arm, MAX_JOINTS, Mechanics, PerJoint, Sliding, Weight};
use crate::system::ArmSettings;

/// A payload's jump and an offset's, in the sizes of their priors.
const PAYLOAD: f64 = 0.5;
const OFFSET: f64 = 1.0;
/// An offset's drift, in those sizes over the root of a second.
const OFFSET_DRIFT: f64 = 0.05;
/// An acceleration within so many standard deviations of its noise is no feature: it would make
/// the arm seem lighter.
const NOISE: f64 = 3.0;
/// The most that a motor's 1/gain moves.
const WEAKNESS: f64 = 0.5;

#[derive(Debug)]
pub struct ArmSource {
    nominal: Arm,
    /// At `centre`, the weights that were last given to the controller.
    mechanics: Mechanics,
    centre: Vec<f64>,
    /// At the last step.
    sliding: Sliding,
    checkpoint: Vec<f64>,
    /// From the checkpoint to `centre`.
    change: DVector<f64>,
}

/// The textbook's weights, with what a payload, a load and wear may do to it.
pub fn freedoms(nominal: &Arm, settings: &ArmSettings, mean: &[f64], limit: f64) -> Vec<Freedom> {
    let sizes = arm_priors(nominal, &settings.ratings);
    let mut all: Vec<_> = sizes.iter().enumerate().map(|(k, &it)| Freedom::fixed(k, it)).collect();
    for k in nominal.tips().flat_map(Weight::inertial) {
        all[k].jump = PAYLOAD * sizes[k];
    }
    let arm = nominal.with_weights(mean);
    for (j, (drive, rating)) in arm.drives.iter().zip(&settings.ratings).enumerate() {
        all[Weight::inertial(j).start].least = -arm.inertias[j].mass();
        all[Weight::Rotor.of(j)].least = -drive.rotor;
        all[Weight::Weakness.of(j)].reach = WEAKNESS;
        for (k, value) in [(Weight::Dry.of(j), drive.dry), (Weight::Viscous.of(j), drive.viscous)] {
            (all[k].drift, all[k].least) = (DRIFT * sizes[k], -value);
        }
        let offset = &mut all[Weight::Offset.of(j)];
        *offset = Freedom {
            jump: OFFSET * offset.size,
            drift: OFFSET_DRIFT * offset.size,
            reach: limit * rating.effort,
            is_offset: true,
            ..*offset
        };
    }
    all
}

pub fn channels(settings: &ArmSettings) -> Vec<Channel> {
    let joints = settings.ratings.len();
    let channel = |j: usize| Channel { state: joints + j, scale: settings.ratings[j].effort };
    (0..joints).map(channel).collect()
}

impl ArmSource {
    pub fn new(nominal: &Arm, checkpoint: &[f64]) -> Self {
        Self {
            nominal: nominal.clone(),
            mechanics: Mechanics::new(&nominal.with_weights(checkpoint)),
            centre: checkpoint.into(),
            sliding: Sliding::new(nominal),
            checkpoint: checkpoint.into(),
            change: DVector::zeros(checkpoint.len()),
        }
    }

    /// Each joint's mean command against the effort that the measured motion took. `sensors` are
    /// the variances of the velocities' readings.
    pub fn label(&mut self, window: &Window, sensors: &[f64]) -> Label {
        let (mechanics, joints) = (&mut self.mechanics, sensors.len());
        let mut label = Label::zeros(self.centre.len(), joints);
        let accelerations = &window.rate[joints..];
        let ([mut commands, mut stuck], mut mean) =
            ([[0.0; MAX_JOINTS]; 2], Sliding::new(&self.nominal));
        for (share, state, y) in window.steps() {
            self.sliding.advance(&state[joints..], Some(share * window.duration()));
            mean.add(share, &self.sliding);
            for (j, drive) in mechanics.arm.drives.iter().enumerate() {
                commands[j] += share * y[1 + j];
                stuck[j] += share * drive.stuck(state[joints + j]).powi(2);
            }
        }
        mechanics.set_sliding(&window.state, &mean);
        let real: PerJoint = std::array::from_fn(|j| {
            let noise = |j: usize| NOISE * (2.0 * sensors[j]).sqrt() / window.duration();
            accelerations.get(j).copied().filter(|a| a.abs() > noise(j)).unwrap_or(0.0)
        });
        let (needed, dry, drives) =
            (mechanics.command(accelerations), mechanics.dry(), mechanics.arm.drives.clone());
        mechanics.regressor(&real, |joint, first, values| {
            for (k, value) in (first..).zip(values) {
                label.features[(k, joint)] = value / drives[joint].gain;
            }
        });
        bodies(mechanics, &[0.0; MAX_JOINTS], &mut label.loads);
        let weights = mechanics.kinematics.efforts(&mechanics.arm.inertias);

        for (j, drive) in drives.iter().enumerate() {
            label.loads[(Weight::Offset.of(j), j)] = drive.gain.recip();
            label.loads[(Weight::Weakness.of(j), j)] = weights[j] + drive.offset;
            let moved = label.features.column(j).dot(&self.change);
            label.values[j] = commands[j] - needed[j] + moved;
            (0..joints).for_each(|k| label.sensing[(k, j)] = -mechanics.mass[j][k] / drive.gain);
            label.units[j] = (mechanics.mobility(j)[j] * drive.gain).recip();
            label.stiction[j] = stuck[j] * dry[j].powi(2);
        }
        label
    }

    /// At the last label's pose, how each weight changes the inertia in some directions, as a share of
    /// the checkpoint's there: that of each joint alone, and the one in which its effort moves the arm.
    pub fn inertias(&mut self, label: &Label) -> DMatrix<f64> {
        let (mechanics, joints) = (&mut self.mechanics, self.nominal.joints.len());
        let mut shares = DMatrix::zeros(self.centre.len(), 2 * joints);
        let mut features = label.loads.clone();
        for (index, mut column) in shares.column_iter_mut().enumerate() {
            let alone = std::array::from_fn(|j| f64::from(j == index));
            let direction =
                if index < joints { alone } else { *mechanics.mobility(index - joints) };
            bodies(mechanics, &direction, &mut features);
            let (mut inertia, efforts) = (0.0, mechanics.times(&direction));
            for (j, drive) in mechanics.arm.drives.iter().enumerate() {
                column +=
                    (features.column(j) - label.loads.column(j)) * (drive.gain * direction[j]);
                inertia += direction[j] * efforts[j];
            }
            column /= inertia - column.dot(&self.change);
        }
        shares
    }

    /// Moves the mean onto an arm that could exist. `None` if that fails.
    pub fn accept(&mut self, posterior: &mut WeightPosterior) -> Option<()> {
        let projected = match self.nominal.with_weights(&posterior.mean).is_consistent() {
            true => posterior.mean.clone(),
            false => reproject(&self.nominal, posterior, &self.centre)?,
        };
        let is_near = |k: usize| (projected[k] - self.checkpoint[k]).abs() <= 1.5 * WEAKNESS;
        (0..self.nominal.joints.len()).all(|j| is_near(Weight::Weakness.of(j))).then_some(())?;
        self.mechanics = Mechanics::new(&self.nominal.with_weights(&projected));
        self.centre.clone_from(&projected);
        self.change = DVector::from_fn(projected.len(), |k, _| projected[k] - self.checkpoint[k]);
        posterior.mean = projected;
        Some(())
    }
}

/// Writes the features of the bodies' parameters for these accelerations from rest, at the pose of `mechanics`.
fn bodies(mechanics: &mut Mechanics, rates: &[f64], features: &mut DMatrix<f64>) {
    let Mechanics { kinematics, arm, .. } = mechanics;
    kinematics.accelerate(&[0.0; MAX_JOINTS], rates);
    kinematics.regressor(|joint, body, factors| {
        for (k, factor) in Weight::inertial(body).zip(factors) {
            features[(k, joint)] = factor / arm.drives[joint].gain;
        }
    });
}
