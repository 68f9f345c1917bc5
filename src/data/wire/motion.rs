//! `Odometry` and `Imu`. After its strings, each is one fixed block of doubles.

use std::ops::Range;

use nalgebra::{Quaternion, UnitQuaternion};

use super::WireError;
use super::cdr::{Decoder, Doubles, Encoder};
use crate::system::topics::Entry;

/// Where things are in the block.
pub struct Block {
    has_child_frame: bool,
    length: usize,
    quaternion: usize,
    /// Each vector that a sensor may lack. The first entry of its covariance, which follows it, is
    /// then −1.
    optional: &'static [Range<usize>],
}

pub const ODOMETRY_BLOCK: Block =
    Block { has_child_frame: true, length: 85, quaternion: 3, optional: &[] };

pub const IMU_BLOCK: Block =
    Block { has_child_frame: false, length: 37, quaternion: 0, optional: &[0..4, 13..16, 25..28] };

impl Block {
    /// The block of a message whose header has been read.
    pub fn read<'a>(&self, message: &mut Decoder<'a>) -> Result<Doubles<'a>, WireError> {
        if self.has_child_frame {
            message.string()?;
        }
        message.array(self.length)
    }

    /// What the message flags as absent is NaN, so that it can't pass for zero.
    pub fn value(&self, block: Doubles, entry: Entry) -> f64 {
        let is_absent = |index| {
            self.optional
                .iter()
                .any(|vector| vector.contains(&index) && block.get(vector.end) == Some(-1.0))
        };
        let at = |index| block.get(index).filter(|_| !is_absent(index)).unwrap_or(f64::NAN);
        match entry {
            Entry::At(index) => at(index),
            Entry::Angle(axis) => {
                let [x, y, z, w] = [0, 1, 2, 3].map(|part| at(self.quaternion + part));
                UnitQuaternion::try_new(Quaternion::new(w, x, y, z), 1e-6)
                    .filter(|unit| !unit.coords.iter().any(|part| part.is_nan()))
                    .map_or(f64::NAN, |unit| <[f64; 3]>::from(unit.euler_angles())[axis])
            }
        }
    }

    /// Writes what follows the header. Entries that are not given are zero.
    pub fn write(&self, values: impl Iterator<Item = (Entry, f64)> + Clone, message: &mut Encoder) {
        let mut block = [0.0; ODOMETRY_BLOCK.length];
        let mut angles = [0.0; 3];
        for (entry, value) in values.clone() {
            if let Entry::Angle(axis) = entry {
                angles[axis] = value;
            }
        }
        let rotation = UnitQuaternion::from_euler_angles(angles[0], angles[1], angles[2]);
        block[self.quaternion..][..4].copy_from_slice(rotation.coords.as_slice());
        for (entry, value) in values {
            if let Entry::At(index) = entry {
                block[index] = value;
            }
        }
        if self.has_child_frame {
            message.string("");
        }
        message.array(&block[..self.length]);
    }
}
