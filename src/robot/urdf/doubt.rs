//! What is likely a mistake in a URDF. Makers' own files have such faults, so they are only warnings.

use std::collections::HashSet;

use super::xml::Element;
use super::{Rating, Urdf, UrdfJoint, UrdfLink};

/// Rounding may put a moment off by this share of the largest, and by this many kg·m².
const ROUNDING: [f64; 2] = [0.01, 1e-6];
/// No arm's joint goes this many radians or metres, in all or in a second.
const PLACEHOLDER: f64 = 100.0;
/// For each element that is read: the children and attributes whose absence is no error.
const OPTIONAL: [(&str, &[&str]); 9] = [
    ("link", &["inertial"]),
    ("inertial", &["origin"]),
    ("joint", &["origin", "axis", "limit", "safety_controller", "dynamics", "mimic"]),
    ("origin", &["xyz", "rpy"]),
    ("axis", &["xyz"]),
    ("limit", &["lower", "upper", "velocity", "effort"]),
    ("safety_controller", &["soft_lower_limit", "soft_upper_limit"]),
    ("dynamics", &["damping", "friction"]),
    ("mimic", &["multiplier", "offset"]),
];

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
    #[error("{place} has `{found}`, which is not read: if it means `{meant}`, correct it")]
    Misspelt { place: String, found: String, meant: &'static str },
    #[error(
        "the {what} limit of `{}` is missing, zero or a placeholder, and so bounds nothing: {cure}", joints.join("`, `")
    )]
    Unlimited { what: &'static str, joints: Vec<String>, cure: &'static str },
    #[error(
        "joint `{joint}` does not keep its bounds in `<{element}>`: they are no numbers, leave it \
         no room, or would stop a continuous joint"
    )]
    Unread { joint: String, element: &'static str },
    #[error(
        "what looks like a gripper is controlled as part of the arm: put `{}` in `robot.locked`, or \
         name the joints to control in `robot.joints`", .0.join("`, `")
    )]
    Fingers(Vec<String>),
    #[error(
        "the links that move weigh {0:.1e} kg in all, so their masses are placeholders: correct each `<inertial>`"
    )]
    Weightless(f64),
    #[error("the goal of `{state}` is past a soft limit, and so is taken as {nearest}")]
    Goal { state: String, nearest: f64 },
}

/// The names within the links and joints that are a slip or two from one that is missing there.
pub(super) fn misspellings(robot: &Element) -> Vec<Doubt> {
    let mut doubts = Vec::new();
    for part in robot.all("link").chain(robot.all("joint")) {
        let mut pending = vec![part];
        while let Some(element) = pending.pop() {
            let Some((_, known)) = OPTIONAL.iter().find(|it| it.0 == element.name) else {
                continue;
            };
            pending.extend(element.children.iter().filter(|it| known.contains(&&it.name[..])));
            let children = element.children.iter().map(|child| &child.name[..]);
            let names = children.chain(element.attributes.iter().map(|it| &it.0[..]));
            for &meant in known.iter().filter(|&&it| names.clone().all(|name| name != it)) {
                let is_near = |name: &&str| {
                    !known.contains(name)
                        && name.len().abs_diff(meant.len()) <= 2
                        && strsim::osa_distance(&name.to_lowercase(), meant) <= 1 + meant.len() / 5
                };
                doubts.extend(names.clone().find(is_near).map(|found| Doubt::Misspelt {
                    place: format!("{} `{}`", part.name, part.text("name").unwrap_or_default()),
                    found: found.into(),
                    meant,
                }));
            }
        }
    }
    doubts
}

/// Of the limits that the `moving` joints lack.
fn of_limits(moving: &[&UrdfJoint]) -> impl Iterator<Item = Doubt> {
    let lacking = |what, cure, size: fn(&Rating) -> f64| {
        let found = moving.iter().filter(|joint| size(&joint.rating) >= PLACEHOLDER);
        let joints: Vec<_> = found.map(|joint| joint.name.clone()).collect();
        (!joints.is_empty()).then_some(Doubt::Unlimited { what, joints, cure })
    };
    let cure = "correct its `<limit>`, make it continuous, or put it in `robot.locked`";
    let positions =
        lacking("position", cure, |it| if it.wraps { 0.0 } else { it.upper.max(-it.lower) });
    let velocities = lacking("velocity", "correct its `<limit>`", |it| it.velocity);
    let unread = moving.iter().flat_map(|joint| {
        joint.unread.iter().map(|&element| Doubt::Unread { joint: joint.name.clone(), element })
    });
    positions.into_iter().chain(velocities).chain(unread)
}

impl Urdf {
    /// The inertia of a link matters only if the one at that index `moves`.
    pub(super) fn doubts(
        &self,
        moves: impl Fn(usize) -> bool,
        moving: &[&UrdfJoint],
    ) -> Vec<Doubt> {
        let attached: HashSet<_> =
            self.joints.iter().flat_map(|joint| [&joint.parent, &joint.child]).collect();
        let doubt = |(index, link): (usize, &UrdfLink)| {
            if !attached.contains(&link.name) {
                return Some(Doubt::Loose { link: link.name.clone(), mass: link.mass });
            }
            let moments = link.impossible_moments().filter(|_| moves(index))?;
            Some(Doubt::Inertia { link: link.name.clone(), moments })
        };
        let of_links = self.links.iter().enumerate().filter_map(doubt);
        self.misspellings.iter().cloned().chain(of_links).chain(of_limits(moving)).collect()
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
