//! The model file, as `docs/model-file.md` describes it.

use std::path::Path;

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::error::Damage;
use super::{Certificate, Encoding, Fingerprint, Model, ModelError, Provenance, Verdict};
use crate::error::{Result, Within, ensure};
use crate::files;
use crate::gp::{Hyperparameters, Points, Posterior};
use crate::robot::{MAX_INPUTS, MAX_STATES};
use crate::system::MAX_BASIS_POINTS;

const MAGIC: &[u8; 8] = b"GPCLFMDL";
const FORMAT_VERSION: u32 = 1;
const MAX_HEADER_BYTES: usize = 1 << 20;
/// Above the size of a model at every limit.
pub const MAX_MODEL_BYTES: usize = 80 << 20;

#[derive(Serialize, Deserialize)]
struct Header {
    system: Fingerprint,
    encoding: Encoding,
    provenance: Provenance,
    certificate: Option<Certificate>,
    posterior: PosteriorHeader,
    drift: PosteriorHeader,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    verdict: Option<Verdict>,
}

#[derive(Serialize, Deserialize)]
struct PosteriorHeader {
    hyperparameters: Hyperparameters,
    basis_points: usize,
    information_gain: f64,
}

fn numbers(posterior: &Posterior) -> impl Iterator<Item = [u8; 8]> {
    posterior
        .basis
        .values
        .iter()
        .chain(&posterior.weights)
        .chain(&posterior.factor)
        .map(|value| value.to_le_bytes())
}

pub(super) fn identify(posterior: &Posterior) -> String {
    let mut hash = Sha256::new();
    numbers(posterior).for_each(|bytes| hash.update(bytes));
    hash.finalize()[..6].iter().map(|byte| format!("{byte:02x}")).collect()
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
        let mut take = |count: usize| {
            let words = bytes.split_off(..8 * count).ok_or(Damage::TooFewNumbers)?;
            let values: Vec<_> =
                words.as_chunks().0.iter().map(|&word| f64::from_le_bytes(word)).collect();
            ensure!(values.iter().all(|value| value.is_finite()), Damage::NotFinite);
            Ok::<_, Damage>(values)
        };
        Ok(Posterior {
            basis: Points { shape, values: take(size * shape.width())? },
            weights: take(size)?,
            factor: take(size * (size + 1) / 2)?,
            hyperparameters: self.hyperparameters,
            information_gain: self.information_gain,
        })
    }
}

impl Model {
    /// Reads a model file.
    ///
    /// # Errors
    /// [`Error::Input`](crate::Error::Input) if the file is missing, damaged, or of a later format.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        Self::from_bytes(&files::read_bounded(path, MAX_MODEL_BYTES)?).within(path.display())
    }

    /// Writes a model file. A crash or a full disk leaves any earlier file at `path` as it was.
    ///
    /// # Errors
    /// [`Error::Failed`](crate::Error::Failed) if it cannot be written.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        files::write_atomic(path.as_ref(), &self.to_bytes())
    }

    /// Whether `bytes` start as a model file does.
    pub(crate) fn has_magic(bytes: &[u8]) -> bool {
        bytes.starts_with(MAGIC)
    }

    /// The content of its file.
    pub fn to_bytes(&self) -> Vec<u8> {
        let header = Header {
            system: self.fingerprint.clone(),
            encoding: self.encoding.clone(),
            provenance: self.provenance,
            certificate: self.certificate.clone(),
            verdict: self.verdict.clone(),
            posterior: PosteriorHeader::of(&self.posterior),
            drift: PosteriorHeader::of(&self.drift),
        };
        let header = serde_json::to_vec(&header).expect("the header has only strings for keys");
        let length = header.len() as u32;
        let mut bytes =
            [MAGIC, &FORMAT_VERSION.to_le_bytes()[..], &length.to_le_bytes(), &header].concat();
        numbers(&self.posterior).chain(numbers(&self.drift)).for_each(|word| bytes.extend(word));
        let checksum = Sha256::digest(&bytes);
        bytes.extend(checksum);
        bytes
    }

    /// Reads the content of a model file.
    ///
    /// # Errors
    /// As [`Model::load`].
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        ensure!(Self::has_magic(bytes), ModelError::NotAModel);
        let word = |at: usize| {
            bytes.get(at..).and_then(<[u8]>::first_chunk).map(|&word| u32::from_le_bytes(word))
        };
        let version = word(8).unwrap_or(FORMAT_VERSION);
        ensure!(
            version == FORMAT_VERSION,
            ModelError::LaterFormat { found: version, latest: FORMAT_VERSION }
        );
        let content = bytes
            .split_last_chunk::<32>()
            .filter(|(content, checksum)| Sha256::digest(content)[..] == checksum[..]);
        let read = || {
            let (content, _) = content.ok_or(Damage::Checksum)?;
            let length =
                word(12).map(|length| length as usize).filter(|&length| length <= MAX_HEADER_BYTES);
            let parts = length.and_then(|length| content.get(16..)?.split_at_checked(length));
            let (header, numbers) = parts.ok_or(Damage::HeaderLength)?;
            Self::assemble(
                serde_json::from_slice(header).map_err(|why| Damage::Header(why.to_string()))?,
                numbers,
            )
        };
        Ok(read().map_err(ModelError::Damaged)?)
    }

    fn assemble(header: Header, mut numbers: &[u8]) -> Result<Self, Damage> {
        let (posterior, drift) =
            (header.posterior.read(&mut numbers)?, header.drift.read(&mut numbers)?);
        ensure!(numbers.is_empty(), Damage::TooManyNumbers);
        let (states, inputs) = (header.system.states.len(), header.system.inputs.len());
        let fits = |posterior: &Posterior, outputs| {
            header.encoding.fits(states, posterior.basis.shape)
                && posterior.basis.shape.outputs == outputs
        };
        ensure!(fits(&posterior, 1 + inputs) && fits(&drift, 1), Damage::Sizes);
        let labelling = header.provenance.labelling;
        ensure!(
            (0.0..=10.0).contains(&labelling.input_delay)
                && (0.0..=10.0).contains(&labelling.window),
            Damage::Labelling
        );
        ensure!(header.provenance.largest_v >= 0.0, Damage::NegativeV);
        Ok(Self {
            id: identify(&posterior),
            fingerprint: header.system,
            encoding: header.encoding,
            posterior,
            drift,
            provenance: header.provenance,
            certificate: header.certificate,
            warnings: header
                .verdict
                .iter()
                .filter_map(|verdict| verdict.objection.clone())
                .collect(),
            verdict: header.verdict,
        })
    }
}
