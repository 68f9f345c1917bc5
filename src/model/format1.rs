//! Format 1: a model of the decay.

use serde::{Deserialize, Serialize};

use super::error::Damage;
use super::file::take;
use super::{Certificate, DecayModel, Encoding, Fingerprint, Model, Provenance, Residual, Verdict};
use crate::error::ensure;
use crate::gp::{Hyperparameters, Points, Posterior};
use crate::robot::{MAX_INPUTS, MAX_STATES};
use crate::system::MAX_BASIS_POINTS;

#[derive(Serialize, Deserialize)]
pub struct Header {
    system: Fingerprint,
    encoding: Encoding,
    provenance: Provenance,
    certificate: Option<Certificate>,
    posterior: PosteriorHeader,
    drift: PosteriorHeader,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    verdict: Option<Verdict>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    support: Vec<Vec<f64>>,
}

#[derive(Serialize, Deserialize)]
struct PosteriorHeader {
    hyperparameters: Hyperparameters,
    basis_points: usize,
    information_gain: f64,
}

pub fn numbers(posterior: &Posterior) -> Vec<f64> {
    [&posterior.basis.values[..], &posterior.weights, &posterior.factor].concat()
}

impl PosteriorHeader {
    fn of(posterior: &Posterior) -> Self {
        Self {
            hyperparameters: posterior.hyperparameters.clone(),
            basis_points: posterior.basis.count(),
            information_gain: posterior.information_gain,
        }
    }

    /// Takes this posterior's numbers off the front of `bytes`.
    fn read(self, bytes: &mut &[u8]) -> Result<Posterior, Damage> {
        let (shape, size) = (self.hyperparameters.kernel.shape(), self.basis_points);
        ensure!(
            size <= MAX_BASIS_POINTS,
            Damage::BasisSize { found: size, limit: MAX_BASIS_POINTS }
        );
        ensure!(
            shape.features.max(shape.directions) <= MAX_STATES && shape.outputs <= MAX_INPUTS + 1,
            Damage::Dimensions { states: MAX_STATES, inputs: MAX_INPUTS }
        );
        ensure!(
            self.hyperparameters.is_valid() && self.information_gain >= 0.0,
            Damage::Hyperparameters
        );
        let mut take = |count| take(bytes, count);
        Ok(Posterior {
            basis: Points { shape, values: take(size * shape.width())? },
            weights: take(size)?,
            factor: take(size * (size + 1) / 2)?,
            hyperparameters: self.hyperparameters,
            information_gain: self.information_gain,
        })
    }
}

impl Header {
    pub fn of(model: &Model, decay: &DecayModel) -> Self {
        Self {
            system: model.fingerprint.clone(),
            encoding: decay.encoding.clone(),
            provenance: model.provenance,
            certificate: model.certificate.clone(),
            posterior: PosteriorHeader::of(&decay.posterior),
            drift: PosteriorHeader::of(&decay.drift),
            verdict: model.verdict.clone(),
            support: decay.support.clone(),
        }
    }

    pub fn read(self, numbers: &mut &[u8]) -> Result<Model, Damage> {
        let posterior = self.posterior.read(numbers)?;
        let drift = self.drift.read(numbers)?;
        let fits = |posterior: &Posterior, outputs| {
            self.encoding.fits(self.system.states.len(), posterior.basis.shape)
                && posterior.basis.shape.outputs == outputs
        };
        ensure!(fits(&posterior, 1 + self.system.inputs.len()) && fits(&drift, 1), Damage::Sizes);
        let Self { encoding, support, .. } = self;
        ensure!(support.iter().all(|state| state.len() == self.system.states.len()), Damage::Sizes);
        let residual =
            Residual::Decay(Box::new(DecayModel { encoding, posterior, drift, support }));
        Ok(Model::assemble(self.system, residual, self.provenance, self.certificate, self.verdict))
    }
}
