//! What a model of the dynamics says of some states, for programs.

use super::dynamics::{ArmPredictor, RatePredictor};
use super::{Model, ModelError};
use crate::error::{Result, require};
use crate::robot::arm::Sliding;

impl Model {
    /// The mean and the standard deviation of ẋ, for a model of the dynamics. `states` and `inputs`
    /// hold one row for each question, and so do the answers. The inputs are those that act, after
    /// any delay, and the deviation leaves out the sensors' noise.
    ///
    /// # Errors
    /// [`Error::Input`](crate::Error::Input) if the lengths do not fit, or this is a model of the decay.
    pub fn predict(&self, states: &[f64], inputs: &[f64]) -> Result<(Vec<f64>, Vec<f64>)> {
        let model = self.dynamics().ok_or(ModelError::NotOfDynamics)?;
        let (n, m) = (self.fingerprint.states.len(), self.fingerprint.inputs.len());
        require!(
            states.len() * m == inputs.len() * n
                && states.len().is_multiple_of(n)
                && inputs.len().is_multiple_of(m),
            "each row needs {n} states and {m} inputs, and there are {} and {} values",
            states.len(),
            inputs.len()
        );
        let (rows, mut answers) = (states.chunks_exact(n).zip(inputs.chunks_exact(m)), Vec::new());
        if let Some(arm) = &model.structure.arm {
            let mut predictor = ArmPredictor::new(arm, &model.posterior);
            for (state, input) in rows {
                predictor.mechanics.set(state, state);
                let means = predictor.mechanics.accelerations(input);
                let (variances, mechanics) = (predictor.variances(&means), &predictor.mechanics);
                let stiction = stiction(&predictor);
                answers.extend(state[m..].iter().map(|&velocity| (velocity, 0.0)));
                answers.extend((0..m).map(|j| {
                    let stuck = mechanics.mobility(j).iter().zip(&stiction);
                    (means[j], variances[j] + stuck.map(|(a, b)| (a * b).powi(2)).sum::<f64>())
                }));
            }
        } else {
            let mut predictor = RatePredictor::new(model);
            for (state, input) in rows {
                let y = [&[1.0], input].concat();
                predictor.labeller.average([(1.0, state, &y[..])].into_iter());
                answers.extend((0..n).map(|row| predictor.combine([(row, 1.0)].into_iter())));
            }
        }
        Ok(answers.into_iter().map(|(mean, variance)| (mean, variance.sqrt())).unzip())
    }

    /// The commands that an arm needs for a motion, and their standard deviations. Those hold what
    /// the model left unexplained in its data, and the friction of a joint that may be stuck.
    ///
    /// `motion` is the positions, the velocities and the accelerations, each with a row of joints for
    /// each question. With `times`, in seconds, the rows are one run, and friction has its past.
    ///
    /// # Errors
    /// [`Error::Input`](crate::Error::Input) if the lengths do not fit, a value is not finite, the
    /// times go back, or this is no model of an arm.
    pub fn inverse_dynamics(
        &self,
        motion: [&[f64]; 3],
        times: Option<&[f64]>,
    ) -> Result<(Vec<f64>, Vec<f64>)> {
        let model = self.dynamics().ok_or(ModelError::NotOfArm)?;
        let arm = model.structure.arm.as_ref().ok_or(ModelError::NotOfArm)?;
        let joints = arm.joints.len();
        let rows = times.map_or(motion[0].len() / joints, <[f64]>::len);
        for (name, values) in ["positions", "velocities", "accelerations"].into_iter().zip(motion) {
            let found = values.len();
            require!(
                found == rows * joints,
                "{name}: has {found} values, for {rows} rows of {joints} joints"
            );
            require!(values.iter().all(|it| it.is_finite()), "{name}: a value is not finite");
        }
        require!(
            times.is_none_or(|all| all.iter().all(|it| it.is_finite()) && all.is_sorted()),
            "times: must be finite, and never go back"
        );
        let (mut predictor, mut sliding) =
            (ArmPredictor::new(arm, &model.posterior), Sliding::new(arm));
        let (noise, window) = (&model.structure.drives.noise, self.provenance.labelling.window);
        let mut answers = (Vec::new(), Vec::new());
        for row in 0..rows {
            let [positions, velocities, rates] = motion.map(|all| &all[row * joints..][..joints]);
            let seconds = times.filter(|_| row > 0).map(|all| all[row] - all[row - 1]);
            sliding.advance(velocities, seconds);
            predictor.mechanics.set_sliding(&[positions, velocities].concat(), &sliding);
            answers.0.extend(&predictor.mechanics.command(rates)[..joints]);
            let (stiction, covariance) =
                (stiction(&predictor), predictor.efforts(rates).covariance.clone());
            for (j, drive) in predictor.mechanics.arm.drives.iter().enumerate() {
                let known =
                    (covariance[j * (joints + 2)] + stiction[j].powi(2)) / drive.gain.powi(2);
                answers.1.push((known + noise[j].variance(window)).sqrt());
            }
        }
        require!(
            answers.0.iter().chain(&answers.1).all(|value| value.is_finite()),
            "the motion is too fast to give finite efforts"
        );
        Ok(answers)
    }
}

/// How much of each joint's dry friction is unknown, since it may be stuck.
fn stiction(ArmPredictor { mechanics, .. }: &ArmPredictor) -> Vec<f64> {
    let each = mechanics.arm.drives.iter().zip(mechanics.velocities).zip(mechanics.dry());
    each.map(|((drive, velocity), dry)| dry * drive.stuck(velocity)).collect()
}
