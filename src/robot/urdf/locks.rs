//! The joints that are no part of an arm, though they could move.

use std::collections::HashSet;
use std::fmt;

use super::{Urdf, UrdfError, UrdfJoint};

/// A jaw that moves alone looks like a wrist, and only its name tells them apart.
const JAWS: [&str; 3] = ["finger", "jaw", "gripper"];
const WRISTS: [&str; 5] = ["wrist", "roll", "pitch", "yaw", "rot"];

/// Why a joint should stand still.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Lock {
    Floating,
    NoRange,
    NoLeader,
    Finger,
}

impl fmt::Display for Lock {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(match self {
            Self::Floating => "it has more than one axis",
            Self::NoRange => "its limits give it a range of zero",
            Self::NoLeader => "it mimics a joint that can't move",
            Self::Finger => "it looks like a gripper's",
        })
    }
}

/// The joints that could move, from the root outwards.
pub(super) struct Tree<'a> {
    pub joints: Vec<&'a UrdfJoint>,
    /// For each, the nearest of them that carries it.
    carriers: Vec<Option<usize>>,
    /// For each, the one that it mimics.
    pub leaders: Vec<Option<usize>>,
}

impl<'a> Tree<'a> {
    pub fn new(urdf: &'a Urdf) -> Result<Self, UrdfError> {
        let (mut joints, mut carriers) = (Vec::new(), Vec::new());
        let mut of_links = vec![None; urdf.links.len()];
        for (joint, parent, child) in urdf.edges()? {
            of_links[child] = of_links[parent];
            if joint.kind != "fixed" {
                carriers.push(of_links[child].replace(joints.len()));
                joints.push(joint);
            }
        }
        let leader = |joint: &&UrdfJoint| {
            let (name, ..) = joint.mimic.as_ref()?;
            joints.iter().position(|other| other.name == *name)
        };
        Ok(Self { leaders: joints.iter().map(leader).collect(), joints, carriers })
    }

    fn chain(&self, joint: Option<usize>) -> impl Iterator<Item = usize> {
        std::iter::successors(joint, |&joint| self.carriers[joint])
    }

    /// For each joint, whether it is a gripper's.
    ///
    /// A gripper is a fork whose branches each have fewer motors than the chain that carries it, and
    /// follow nothing outside it. So two arms on a waist are none, and nor are a linkage's rods.
    pub fn fingers(&self) -> Vec<bool> {
        let count = self.joints.len();
        let has_motor = |j: usize| self.joints[j].mimic.is_none() && !self.joints[j].is_free();
        // For each joint: its branches, the most motors along one, and whether all their leaders are there.
        let (mut branches, mut depths) = (vec![0; count], vec![0; count]);
        let mut is_closed = vec![true; count];
        for j in (0..count).rev() {
            let Some(carrier) = self.carriers[j] else { continue };
            branches[carrier] += 1;
            depths[carrier] = depths[carrier].max(depths[j] + usize::from(has_motor(j)));
            let Some(leader) = self.leaders[j] else { continue };
            let shared: HashSet<_> = self.chain(self.carriers[leader]).collect();
            let apart = self.chain(Some(carrier)).take_while(|it| !shared.contains(it));
            apart.for_each(|it| is_closed[it] = false);
        }
        let has =
            |name: &str, words: &[&str]| words.iter().any(|it| name.to_lowercase().contains(it));
        let mut fingers = vec![false; count];
        for (j, joint) in self.joints.iter().enumerate() {
            let Some(carrier) = self.carriers[j] else { continue };
            let arm = self.chain(Some(carrier)).filter(|&it| has_motor(it)).count();
            let is_fork = branches[carrier] > 1 && is_closed[carrier] && depths[carrier] < arm;
            // The link of a wrist is often called `gripper`.
            let is_named = |it: &UrdfJoint| has(&it.name, &JAWS) && !has(&it.name, &WRISTS);
            let is_jaw =
                is_named(joint) || has(&joint.child, &JAWS[..2]) && !has(&joint.name, &WRISTS);
            let is_single = depths[j] == 0 && is_jaw && !is_named(self.joints[carrier]);
            fingers[j] = fingers[carrier] || is_fork || is_single;
        }
        fingers
    }
}

impl Urdf {
    /// The joints to lock, each with a position and the reason. Those that mimic them stand still too.
    pub fn locks(&self) -> Result<Vec<(String, f64, Lock)>, UrdfError> {
        let tree = Tree::new(self)?;
        let has_range = |joint: &UrdfJoint| {
            joint.rating.stops[0] != joint.rating.stops[1]
                || (joint.rating.upper - joint.rating.lower).is_normal()
        };
        // If no joint has one, the exporter was given no limits, and locking would leave no arm.
        let means_ranges = tree.joints.iter().any(|it| has_range(it) && !it.rating.wraps);
        let each = tree.joints.iter().zip(&tree.leaders).zip(tree.fingers());
        let locks = each.filter_map(|((joint, leader), is_finger)| {
            let why = match leader {
                _ if joint.is_free() => Lock::Floating,
                Some(_) => return None,
                None if joint.mimic.is_some() => Lock::NoLeader,
                None if is_finger => Lock::Finger,
                None if means_ranges && !has_range(joint) => Lock::NoRange,
                None => return None,
            };
            Some((joint.name.clone(), joint.resting(), why))
        });
        Ok(locks.collect())
    }
}
