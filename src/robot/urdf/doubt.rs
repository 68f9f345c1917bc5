//! What is likely a mistake in a URDF. Makers' own files have such faults, so they are only warnings.

use std::collections::HashSet;

use super::{Urdf, UrdfLink};

/// Rounding may put a moment off by this share of the largest, and by this many kg·m².
const ROUNDING: [f64; 2] = [0.01, 1e-6];

#[derive(Debug, Clone, PartialEq, thiserror::Error)]
pub enum Doubt {
    #[error(
        "link `{link}` has an inertia that no body can have: its principal moments are {:.3e}, {:.3e} and \
         {:.3e} kg·m², and none may be above the sum of the other two. Correct its `<inertia>`",
        moments[0], moments[1], moments[2]
    )]
    Inertia { link: String, moments: [f64; 3] },
    #[error(
        "no joint attaches the link `{link}`, so its {mass} kg are left out: add a fixed joint, or remove it"
    )]
    Loose { link: String, mass: f64 },
}

impl Urdf {
    /// The inertia of a link matters only if the one at that index `moves`.
    pub(super) fn doubts(&self, moves: impl Fn(usize) -> bool) -> Vec<Doubt> {
        let attached: HashSet<_> =
            self.joints.iter().flat_map(|joint| [&joint.parent, &joint.child]).collect();
        let doubt = |(index, link): (usize, &UrdfLink)| {
            if !attached.contains(&link.name) {
                return Some(Doubt::Loose { link: link.name.clone(), mass: link.mass });
            }
            let moments = link.impossible_moments().filter(|_| moves(index))?;
            Some(Doubt::Inertia { link: link.name.clone(), moments })
        };
        self.links.iter().enumerate().filter_map(doubt).collect()
    }
}

impl UrdfLink {
    /// A negative moment breaks the triangle inequality too.
    fn impossible_moments(&self) -> Option<[f64; 3]> {
        let mut moments: [f64; 3] =
            self.inertia.try_symmetric_eigen(1e-15, 1000)?.eigenvalues.into();
        moments.sort_by(f64::total_cmp);
        let [least, middle, most] = moments;
        (most - middle - least > ROUNDING[0] * most + ROUNDING[1]).then_some(moments)
    }
}
