//! The ten inertial parameters of a rigid body.

use nalgebra::{Isometry3, Matrix3, Matrix4, Vector3};
use serde::{Deserialize, Serialize};

/// The mass m, the first moment h = m·c, and the inertia about the frame's origin as xx, xy, yy, xz,
/// yz, zz. The dynamics are linear in these.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct Inertia(pub [f64; Self::PARAMETERS]);

impl Inertia {
    pub const PARAMETERS: usize = 10;

    fn new(mass: f64, moment: Vector3<f64>, tensor: Matrix3<f64>) -> Self {
        let [xx, xy, yy, xz, yz, zz] =
            [(0, 0), (0, 1), (1, 1), (0, 2), (1, 2), (2, 2)].map(|place| tensor[place]);
        Self([mass, moment.x, moment.y, moment.z, xx, xy, yy, xz, yz, zz])
    }

    /// A body whose centre of mass is at `pose`, where its inertia is `central`.
    pub fn at(pose: &Isometry3<f64>, mass: f64, central: &Matrix3<f64>) -> Self {
        let rotation = pose.rotation.to_rotation_matrix().into_inner();
        let centre = pose.translation.vector;
        let offset = Matrix3::identity() * centre.norm_squared() - centre * centre.transpose();
        Self::new(mass, mass * centre, rotation * central * rotation.transpose() + mass * offset)
    }

    pub fn add(&mut self, other: &[f64]) {
        self.0.iter_mut().zip(other).for_each(|(sum, value)| *sum += value);
    }

    #[inline]
    pub fn mass(&self) -> f64 {
        self.0[0]
    }

    #[inline]
    pub fn moment(&self) -> Vector3<f64> {
        Vector3::new(self.0[1], self.0[2], self.0[3])
    }

    #[inline]
    pub fn tensor(&self) -> Matrix3<f64> {
        let [.., xx, xy, yy, xz, yz, zz] = self.0;
        Matrix3::new(xx, xy, xz, xy, yy, yz, xz, yz, zz)
    }

    /// The pseudo-inertia ∫[r, 1][r, 1]ᵀdm. It is positive definite just if some distribution of
    /// mass has these parameters (Wensing, Kim and Slotine, 2018).
    pub fn pseudo(&self) -> Matrix4<f64> {
        let tensor = self.tensor();
        let mut pseudo = (Matrix3::identity() * tensor.trace() / 2.0 - tensor).to_homogeneous();
        let last = self.moment().push(self.mass());
        pseudo.set_column(3, &last);
        pseudo.set_row(3, &last.transpose());
        pseudo
    }

    pub fn from_pseudo(pseudo: &Matrix4<f64>) -> Self {
        let spread = pseudo.fixed_view::<3, 3>(0, 0).into_owned();
        let tensor = Matrix3::identity() * spread.trace() - spread;
        Self::new(pseudo[(3, 3)], pseudo.column(3).xyz(), tensor)
    }
}
