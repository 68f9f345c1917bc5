//! The model file, as `docs/reference/model-file.md` describes it: the frame that every format shares.

use std::path::Path;

use serde::de::DeserializeOwned;
use sha2::{Digest, Sha256};

use super::error::Damage;
use super::{Model, ModelError, Residual, format1, format2};
use crate::error::{Result, Within, ensure};
use crate::files;

const MAGIC: &[u8; 8] = b"GPCLFMDL";
/// For each format, from 1 on.
const MAX_HEADER_BYTES: [usize; 3] = [1 << 20, 32 << 20, 32 << 20];
/// Above the size of a model at every limit.
pub const MAX_MODEL_BYTES: usize = 80 << 20;

pub(super) fn identify(residual: &Residual) -> String {
    let numbers = match residual {
        Residual::Decay(model) => format1::numbers(&model.posterior),
        Residual::Dynamics(model) => format2::numbers(model),
    };
    let mut hash = Sha256::new();
    numbers.iter().for_each(|number| hash.update(number.to_le_bytes()));
    hash.finalize()[..6].iter().map(|byte| format!("{byte:02x}")).collect()
}

/// Takes `count` numbers off the front of `bytes`.
pub(super) fn take(bytes: &mut &[u8], count: usize) -> Result<Vec<f64>, Damage> {
    let words = bytes.split_off(..8 * count).ok_or(Damage::TooFewNumbers)?;
    let values: Vec<_> = words.as_chunks().0.iter().map(|&word| f64::from_le_bytes(word)).collect();
    ensure!(values.iter().all(|value| value.is_finite()), Damage::NotFinite);
    Ok(values)
}

fn word(bytes: &[u8], at: usize) -> Option<u32> {
    bytes.get(at..).and_then(<[u8]>::first_chunk).map(|&word| u32::from_le_bytes(word))
}

fn parse<T: DeserializeOwned>(header: &[u8]) -> Result<T, Damage> {
    serde_json::from_slice(header).map_err(|why| Damage::Header(why.to_string()))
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
        let (version, header, numbers) = match &self.residual {
            Residual::Decay(model) => (
                1u32,
                serde_json::to_vec(&format1::Header::of(self, model)),
                [&model.posterior, &model.drift].map(format1::numbers).concat(),
            ),
            Residual::Dynamics(model) => {
                (3, serde_json::to_vec(&format2::Header::of(self, model)), format2::numbers(model))
            }
        };
        let header = header.expect("the header has only strings for keys");
        let length = header.len() as u32;
        let mut bytes =
            [MAGIC, &version.to_le_bytes()[..], &length.to_le_bytes(), &header].concat();
        bytes.extend(numbers.iter().flat_map(|number| number.to_le_bytes()));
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
        let (found, latest) = (word(bytes, 8).unwrap_or(1), MAX_HEADER_BYTES.len() as u32);
        ensure!((1..=latest).contains(&found), ModelError::LaterFormat { found, latest });
        Ok(Self::read(bytes, found as usize).map_err(ModelError::Damaged)?)
    }

    fn read(bytes: &[u8], version: usize) -> Result<Self, Damage> {
        let (content, _) = bytes
            .split_last_chunk::<32>()
            .filter(|(content, checksum)| Sha256::digest(content)[..] == checksum[..])
            .ok_or(Damage::Checksum)?;
        let length = word(bytes, 12).map(|length| length as usize);
        let length = length.filter(|&length| length <= MAX_HEADER_BYTES[version - 1]);
        let parts = length.and_then(|length| content.get(16..)?.split_at_checked(length));
        let (header, mut numbers) = parts.ok_or(Damage::HeaderLength)?;
        let model = match version {
            1 => parse::<format1::Header>(header)?.read(&mut numbers)?,
            _ => parse::<format2::Header>(header)?.read(&mut numbers)?,
        };
        ensure!(numbers.is_empty(), Damage::TooManyNumbers);
        let labelling = model.provenance.labelling;
        let is_short = |seconds: f64| (0.0..=10.0).contains(&seconds);
        ensure!(is_short(labelling.input_delay) && is_short(labelling.window), Damage::Labelling);
        ensure!(model.provenance.largest_v >= 0.0, Damage::NegativeV);
        Ok(model)
    }
}
