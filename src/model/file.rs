//! The model file, as `docs/model-file.md` describes it.

use std::path::Path;

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use super::{Certificate, Encoding, Fingerprint, Model, Provenance};
use crate::error::{Error, Result, Within, require};
use crate::files;
use crate::gp::{Hyperparameters, Points, Posterior};
use crate::system::{MAX_BASIS_POINTS, MAX_INPUTS, MAX_STATES};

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
    fn read(self, bytes: &mut &[u8]) -> Result<Posterior> {
        let (shape, size) = (self.hyperparameters.kernel.shape(), self.basis_points);
        require!(
            size <= MAX_BASIS_POINTS,
            "it has {size} basis points, and the limit is {MAX_BASIS_POINTS}"
        );
        require!(
            shape.features.max(shape.directions) <= MAX_STATES && shape.outputs <= MAX_INPUTS + 1,
            "it is over the limit of {MAX_STATES} states and {MAX_INPUTS} inputs"
        );
        require!(
            self.hyperparameters.is_valid() && self.information_gain >= 0.0,
            "its hyperparameters are out of range"
        );
        let mut take = |count: usize| {
            let words = bytes
                .split_off(..8 * count)
                .ok_or_else(|| Error::input("it has too few numbers"))?;
            let values: Vec<_> =
                words.as_chunks().0.iter().map(|&word| f64::from_le_bytes(word)).collect();
            require!(
                values.iter().all(|value| value.is_finite()),
                "it holds a number that is not finite"
            );
            Ok(values)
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
    /// [`Error::Input`] if the file is missing, damaged, or of a later format.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let path = path.as_ref();
        Self::from_bytes(&files::read_bounded(path, MAX_MODEL_BYTES)?).within(path.display())
    }

    /// Writes a model file. A crash or a full disk leaves any earlier file at `path` as it was.
    ///
    /// # Errors
    /// [`Error::Failed`] if it cannot be written.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        files::write_atomic(path.as_ref(), &self.to_bytes())
    }

    /// Whether `bytes` start as a model file does.
    pub(crate) fn has_magic(bytes: &[u8]) -> bool {
        bytes.starts_with(MAGIC)
    }

    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        let header = Header {
            system: self.fingerprint.clone(),
            encoding: self.encoding.clone(),
            provenance: self.provenance,
            certificate: self.certificate.clone(),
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

    pub(crate) fn from_bytes(bytes: &[u8]) -> Result<Self> {
        require!(Self::has_magic(bytes), "is not a gp-clf model");
        let word = |at: usize| {
            bytes.get(at..).and_then(<[u8]>::first_chunk).map(|&word| u32::from_le_bytes(word))
        };
        let version = word(8).unwrap_or(FORMAT_VERSION);
        require!(
            version == FORMAT_VERSION,
            "the model has format {version}, and this release reads format {FORMAT_VERSION}"
        );
        let content = bytes
            .split_last_chunk::<32>()
            .filter(|(content, checksum)| Sha256::digest(content)[..] == checksum[..]);
        let read = || {
            let (content, _) =
                content.ok_or_else(|| Error::input("it was cut short or changed"))?;
            let length =
                word(12).map(|length| length as usize).filter(|&length| length <= MAX_HEADER_BYTES);
            let parts = length.and_then(|length| content.get(16..)?.split_at_checked(length));
            let (header, numbers) = parts.ok_or_else(|| Error::input("its header is too long"))?;
            Self::assemble(serde_json::from_slice(header).map_err(Error::input)?, numbers)
        };
        read().within("the model is damaged")
    }

    fn assemble(header: Header, mut numbers: &[u8]) -> Result<Self> {
        let (posterior, drift) =
            (header.posterior.read(&mut numbers)?, header.drift.read(&mut numbers)?);
        require!(numbers.is_empty(), "it has too many numbers");
        let (states, inputs) = (header.system.states.len(), header.system.inputs.len());
        let fits = |posterior: &Posterior, outputs| {
            header.encoding.fits(states, posterior.basis.shape)
                && posterior.basis.shape.outputs == outputs
        };
        require!(
            fits(&posterior, 1 + inputs) && fits(&drift, 1),
            "its sizes are not those of its system"
        );
        let labelling = header.provenance.labelling;
        require!(
            (0.0..=10.0).contains(&labelling.input_delay)
                && (0.0..=10.0).contains(&labelling.window),
            "its delay or label window is out of range"
        );
        require!(header.provenance.largest_v >= 0.0, "its largest V is negative");
        Ok(Self {
            id: identify(&posterior),
            fingerprint: header.system,
            encoding: header.encoding,
            posterior,
            drift,
            provenance: header.provenance,
            certificate: header.certificate,
        })
    }
}
