//! A URDF's rigid-body dynamics, for programs.

use super::{Arm, Inertia, Kinematics, MAX_JOINTS, PerJoint};
use crate::error::{Error, Result, require};

/// The bodies of a URDF as it gives them, with no rotor, friction or learned error. Gravity is
/// 9.81 m/s² along the root link's −z.
///
/// Each vector has a value for each joint, in the order of the system's inputs. No call allocates,
/// but to word an error.
#[derive(Debug, Clone)]
pub struct RigidBodies {
    arm: Arm,
    kinematics: Kinematics,
    answer: Vec<f64>,
}

impl RigidBodies {
    pub(crate) fn new(arm: &Arm) -> Self {
        let answer = vec![0.0; arm.joints.len().pow(2) * Inertia::PARAMETERS];
        Self { arm: arm.clone(), kinematics: Kinematics::new(arm), answer }
    }

    /// The joints that move, as the URDF names them.
    pub fn joint_names(&self) -> Vec<&str> {
        self.arm.joints.iter().map(|joint| joint.name.as_str()).collect()
    }

    /// Checks each vector, and takes the first as the positions.
    fn place(&mut self, vectors: &[&[f64]]) -> Result<usize> {
        let joints = self.arm.joints.len();
        for (name, vector) in ["positions", "velocities", "accelerations"].iter().zip(vectors) {
            let found = vector.len();
            require!(
                found == joints,
                "{name}: needs {joints} values, one for each joint, and has {found}"
            );
        }
        self.kinematics.place(vectors[0]);
        Ok(joints)
    }

    /// The efforts τ = M(q)a + h(q, v).
    ///
    /// # Errors
    /// [`Error::Input`] if a vector has the wrong length.
    pub fn inverse_dynamics(
        &mut self,
        positions: &[f64],
        velocities: &[f64],
        accelerations: &[f64],
    ) -> Result<&[f64]> {
        let joints = self.place(&[positions, velocities, accelerations])?;
        self.kinematics.accelerate(velocities, accelerations);
        self.answer[..joints]
            .copy_from_slice(&self.kinematics.efforts(&self.arm.inertias)[..joints]);
        Ok(&self.answer[..joints])
    }

    /// M(q), row by row.
    ///
    /// # Errors
    /// As [`Self::inverse_dynamics`].
    pub fn mass_matrix(&mut self, positions: &[f64]) -> Result<&[f64]> {
        let joints = self.place(&[positions])?;
        let rows = &mut [PerJoint::default(); MAX_JOINTS][..joints];
        self.kinematics.differentiate();
        self.kinematics.mass_matrix(&self.arm.inertias, rows);
        for (answer, row) in self.answer.chunks_exact_mut(joints).zip(rows) {
            answer.copy_from_slice(&row[..joints]);
        }
        Ok(&self.answer[..joints * joints])
    }

    /// Y in τ = Yπ, row by row. π has ten parameters for each joint's body, in that joint's frame:
    /// m, m·c, and the inertia about the origin as xx, xy, yy, xz, yz, zz. The links of
    /// a joint that mimics another are left out.
    ///
    /// # Errors
    /// As [`Self::inverse_dynamics`].
    pub fn regressor(
        &mut self,
        positions: &[f64],
        velocities: &[f64],
        accelerations: &[f64],
    ) -> Result<&[f64]> {
        let joints = self.place(&[positions, velocities, accelerations])?;
        self.kinematics.differentiate();
        self.kinematics.accelerate(velocities, accelerations);
        self.answer.fill(0.0);
        let blocks = self.answer.as_chunks_mut().0;
        self.kinematics.regressor(|joint, body, factors| blocks[joint * joints + body] = factors);
        Ok(&self.answer)
    }

    /// The origin of a link, in the root link's frame.
    ///
    /// # Errors
    /// [`Error::Input`] also if the URDF has no such link.
    pub fn link_position(&mut self, link: &str, positions: &[f64]) -> Result<[f64; 3]> {
        self.place(&[positions])?;
        let found = self.arm.links.iter().find(|known| known.name == link);
        let found = found.ok_or_else(|| Error::input(format!("the URDF has no link `{link}`")))?;
        Ok(self.kinematics.locate(found.joint, found.origin))
    }
}
