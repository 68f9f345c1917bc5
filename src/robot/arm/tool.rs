//! The link of poses and wrenches, and the algebra of its Jacobian. Nothing here allocates after `new`.

use nalgebra::{Matrix3, Quaternion, Rotation3, UnitQuaternion, Vector3, Vector6};

use super::{Arm, Kinematics, Link, MAX_JOINTS, PerJoint};

/// A displacement, a twist or a wrench along the base's axes. The linear half is first.
pub type Six = Vector6<f64>;

/// The lengths of the linear half and of the angular.
#[inline]
pub fn halves(vector: &Six) -> [f64; 2] {
    [0, 3].map(|first| vector.fixed_rows::<3>(first).norm())
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Pose {
    pub position: Vector3<f64>,
    pub rotation: Matrix3<f64>,
}

impl Pose {
    pub const ROOT: Self = Self {
        position: Vector3::new(0.0, 0.0, 0.0),
        rotation: Matrix3::new(1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0),
    };

    /// The rotation of a quaternion x, y, z, w of any length. `None` if that is zero or not finite.
    pub fn rotation_of(quaternion: [f64; 4]) -> Option<Matrix3<f64>> {
        let unit = UnitQuaternion::try_new(Quaternion::from(quaternion), 1e-6)?;
        let rotation = unit.to_rotation_matrix().into_inner();
        (unit.norm() > 0.5).then_some(rotation)
    }

    /// x, y, z, w
    pub fn quaternion(&self) -> [f64; 4] {
        let rotation = Rotation3::from_matrix_unchecked(self.rotation);
        UnitQuaternion::from_rotation_matrix(&rotation).coords.into()
    }

    /// The translation and the rotation vector that take it to `goal`.
    #[inline]
    pub fn way_to(&self, goal: &Self) -> Six {
        let turn = Rotation3::from_matrix_unchecked(goal.rotation * self.rotation.transpose());
        let turn = UnitQuaternion::from_rotation_matrix(&turn).scaled_axis();
        Six::from_iterator((goal.position - self.position).iter().chain(&turn).copied())
    }
}

/// From the joints' velocities to the tool's twist.
#[derive(Debug, Clone, Copy)]
pub struct Jacobian {
    pub rows: [PerJoint; 6],
    pub joints: usize,
}

impl Jacobian {
    pub fn new(joints: usize) -> Self {
        Self { rows: [[0.0; MAX_JOINTS]; 6], joints }
    }

    #[inline]
    pub fn twist(&self, velocities: &[f64]) -> Six {
        Six::from_fn(|i, _| dot(&self.rows[i][..self.joints], velocities))
    }

    /// Jᵀ·wrench
    #[inline]
    pub fn efforts(&self, wrench: &Six) -> PerJoint {
        std::array::from_fn(|j| self.rows.iter().zip(wrench).map(|(row, f)| row[j] * f).sum())
    }
}

#[derive(Debug, Clone)]
pub struct Tool {
    pub link: Link,
    /// The joints that move it.
    pub chain: [bool; MAX_JOINTS],
    kinematics: Kinematics,
}

impl Tool {
    pub fn new(arm: &Arm, link: &Link) -> Self {
        let bodies = || link.joint.into_iter().flat_map(|body| arm.chain(body));
        let chain = std::array::from_fn(|j| bodies().any(|body| arm.leader(body).0 == j));
        Self { link: link.clone(), chain, kinematics: Kinematics::new(arm) }
    }

    /// The link at the end of an arm's longest chain that is furthest from the last joint.
    pub fn usual(arm: &Arm) -> Option<&Link> {
        let rank = |link: &&Link| {
            let joints = link.joint.map_or(0, |body| arm.chain(body).count());
            (joints, (1e6 * Vector3::from(link.origin).norm()).round() as u64)
        };
        arm.links.iter().max_by_key(rank)
    }

    #[inline]
    pub fn at(&mut self, positions: &[f64]) -> (Pose, Jacobian) {
        self.kinematics.place(positions);
        self.kinematics.frame(&self.link)
    }
}

/// Minimises ‖x − x₀‖² + Σ (value − row·x)²/variance, one row at a time as a Kalman filter does. With
/// a Jacobian's rows that is damped least squares, and the covariance that is left projects on the
/// null space.
pub struct LeastSquares<const N: usize> {
    pub mean: [f64; N],
    pub covariance: [[f64; N]; N],
    size: usize,
}

impl<const N: usize> LeastSquares<N> {
    /// For the first `size` entries of x.
    #[inline]
    pub fn new(prior: [f64; N], size: usize) -> Self {
        let mut covariance = [[0.0; N]; N];
        (0..size).for_each(|i| covariance[i][i] = 1.0);
        Self { mean: prior, covariance, size }
    }

    #[inline]
    pub fn add(&mut self, row: &[f64; N], value: f64, variance: f64) {
        let (spread, row) = (self.project(row), &row[..self.size]);
        let weight = (dot(row, &spread) + variance).recip();
        let surprise = weight * (value - dot(row, &self.mean));
        for (i, covariance) in self.covariance[..self.size].iter_mut().enumerate() {
            self.mean[i] += surprise * spread[i];
            let gain = weight * spread[i];
            covariance.iter_mut().zip(&spread).for_each(|(entry, other)| *entry -= gain * other);
        }
    }

    /// The covariance times `vector`.
    #[inline]
    pub fn project(&self, vector: &[f64]) -> [f64; N] {
        let mut product = [0.0; N];
        for (column, factor) in self.covariance[..self.size].iter().zip(vector) {
            product.iter_mut().zip(column).for_each(|(sum, entry)| *sum += factor * entry);
        }
        product
    }
}

impl Jacobian {
    /// The joints' motion nearest to `prior` that moves the tool by `way`, short of a singular direction.
    #[inline]
    pub fn invert(&self, way: &Six, prior: PerJoint) -> LeastSquares<MAX_JOINTS> {
        /// The square of the lever, in m or rad for each rad, below which a direction is singular.
        const DAMPING: f64 = 1e-4;
        let mut fit = LeastSquares::new(prior, self.joints);
        self.rows.iter().zip(way).for_each(|(row, &way)| fit.add(row, way, DAMPING));
        fit
    }
}

#[inline]
fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}
