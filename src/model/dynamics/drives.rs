//! What a log shows of an arm's drives and sensors, besides the weights.

use serde::{Deserialize, Serialize};

use super::RateNoise;
use crate::robot::arm::{Arm, Mechanics};

/// Each list has an entry for each joint.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Drives {
    /// Of the labels, which are efforts.
    pub noise: Vec<RateNoise>,
    /// The seconds by which the velocities trail the positions, and the mean square error from that.
    pub velocity_lag: f64,
    pub lag_errors: Vec<f64>,
    /// The least slope of the friction, at speed.
    pub damping: Vec<f64>,
    pub margin: Option<Margin>,
}

/// The highest bandwidths that keep the loop's gain margin.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Margin {
    /// With the feedback through the whole mass matrix, and through its diagonal.
    pub coupled: Vec<f64>,
    pub own: Vec<f64>,
    /// That diagonal, in the pose of the log.
    pub inertias: Vec<f64>,
    /// For a rotor that the log does not show, the least that it can be.
    pub unseen_rotors: Vec<Option<f64>>,
}

impl Margin {
    /// Whether the feedback keeps more of the bandwidths that are `asked` through the diagonal alone.
    #[inline]
    pub fn prefers_own(&self, asked: &[f64]) -> bool {
        let kept = |borne: &[f64]| borne.iter().zip(asked).map(|(a, b)| a.min(*b)).product::<f64>();
        kept(&self.own) > kept(&self.coupled)
    }

    /// What each joint bears, under the feedback that keeps most of `asked`.
    pub fn borne(&self, asked: &[f64]) -> &[f64] {
        if self.prefers_own(asked) { &self.own } else { &self.coupled }
    }
}

impl Drives {
    /// For a model that knows only the `noise` of its rates, around the state `usual`.
    pub fn of_rates(arm: &Arm, noise: &[RateNoise], usual: &[f64]) -> Self {
        let (joints, mut mechanics) = (arm.joints.len(), Mechanics::new(arm));
        mechanics.set(usual, usual);
        let of_joint = |(j, RateNoise { process, sensor }): (usize, &RateNoise)| {
            let [least, most] = [mechanics.mobility(j)[j].recip(), mechanics.mass[j][j]];
            RateNoise { process: process * least * most, sensor: sensor * least * most }
        };
        let noise = noise[joints..].iter().enumerate().map(of_joint).collect();
        Self { noise, lag_errors: vec![0.0; joints], damping: vec![0.0; joints], ..Self::default() }
    }

    pub fn is_valid(&self, joints: usize) -> bool {
        let fits = |list: &Vec<f64>| {
            list.len() == joints && list.iter().all(|value| (0.0..f64::MAX).contains(value))
        };
        let is_borne = |Margin { coupled, own, inertias, unseen_rotors }: &Margin| {
            [coupled, own, inertias].into_iter().all(|list| fits(list) && !list.contains(&0.0))
                && fits(&unseen_rotors.iter().map(|it| it.unwrap_or(0.0)).collect())
        };
        self.noise.len() == joints
            && self.noise.iter().all(RateNoise::is_valid)
            && (0.0..=10.0).contains(&self.velocity_lag)
            && fits(&self.lag_errors)
            && fits(&self.damping)
            && self.margin.as_ref().is_none_or(is_borne)
    }
}
