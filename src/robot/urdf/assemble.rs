//! From links and joints to an arm: whatever does not move joins the body that carries it.

use std::collections::HashMap;

use nalgebra::{Isometry3, Translation3, Vector3};

use super::{Doubt, Rating, Urdf, UrdfError, UrdfJoint};
use crate::error::ensure;
use crate::robot::arm::{Arm, Drive, Inertia, Joint, Link, MAX_JOINTS};

type Result<T> = std::result::Result<T, UrdfError>;

/// Which joints move.
#[derive(Debug, Default)]
pub struct Choice {
    /// In their order. By default, each that is not locked, from the root outwards.
    pub joints: Option<Vec<String>>,
    pub locked: Vec<(String, f64)>,
}

#[derive(Debug)]
pub struct Assembly {
    /// Its drives are ideal, and have no rotor.
    pub arm: Arm,
    pub ratings: Vec<Rating>,
    /// Each joint that could move and does not, with its position.
    pub locked: Vec<(String, f64)>,
    pub doubts: Vec<Doubt>,
}

/// A joint, with its parent link and its child link.
type Edge<'a> = (&'a UrdfJoint, usize, usize);

impl Urdf {
    pub fn assemble(&self, choice: &Choice) -> Result<Assembly> {
        let edges = self.edges()?;
        let movable: Vec<_> =
            edges.iter().map(|edge| edge.0).filter(|j| j.kind != "fixed").collect();
        let moving = moving(&movable, choice)?;
        let still =
            movable.iter().filter(|joint| moving.iter().all(|other| other.name != joint.name));
        let locked = still
            .map(|joint| Ok((joint.name.clone(), position(joint, &movable, &moving, choice)?)));
        let locked: Vec<_> = locked.collect::<Result<_>>()?;

        // For each link, the moving joint that carries it and its pose in that joint's frame.
        let mut frames = vec![(None, Isometry3::identity()); self.links.len()];
        let mut joints = vec![None; moving.len()];
        for &(joint, parent, child) in &edges {
            let carrier = frames[parent].0;
            let pose = frames[parent].1 * joint.origin;
            let index = moving.iter().position(|other| other.name == joint.name);
            frames[child] = match (index, locked.iter().find(|entry| entry.0 == joint.name)) {
                (Some(index), _) => {
                    joints[index] = Some(joint.placed(carrier, &pose)?);
                    (Some(index), Isometry3::identity())
                }
                (None, Some(&(_, position))) => (carrier, pose * joint.displacement(position)?),
                (None, None) => (carrier, pose),
            };
        }
        let joints: Vec<_> = joints.into_iter().flatten().collect();
        let doubts = self.doubts(|link| frames[link].0.is_some());
        let mut inertias = vec![Inertia::default(); joints.len()];
        let mut links = Vec::new();
        for (link, (joint, pose)) in self.links.iter().zip(frames) {
            if let Some(joint) = joint {
                inertias[joint]
                    .add(&Inertia::at(&(pose * link.centre), link.mass, &link.inertia).0);
            }
            links.push(Link { name: link.name.clone(), joint, origin: pose.translation.into() });
        }
        let drives = joints.iter().map(|joint| Drive::ideal(joint, 0.0)).collect();
        let (kinds, values) = (Vec::new(), Vec::new());
        let arm = Arm { joints, inertias, drives, firmware: None, kinds, values, links };
        for (index, joint) in moving.iter().enumerate() {
            ensure!(
                arm.subtree(index).any(|body| arm.inertias[body].mass() > 0.0),
                UrdfError::NoMass { joint: joint.name.clone(), link: joint.child.clone() }
            );
        }
        let ratings = moving.iter().map(|joint| joint.rating).collect();
        Ok(Assembly { arm, ratings, locked, doubts })
    }

    /// The joints from the root outwards, one branch after another.
    fn edges(&self) -> Result<Vec<Edge<'_>>> {
        let places: HashMap<_, _> = self.links.iter().map(|link| &link.name).zip(0..).collect();
        let closes = |joint: &UrdfJoint| UrdfError::Loop {
            joint: joint.name.clone(),
            link: joint.child.clone(),
        };
        let mut inward: Vec<Option<Edge>> = vec![None; self.links.len()];
        let mut outward = vec![Vec::new(); self.links.len()];
        for joint in &self.joints {
            let place = |link: &String| -> Result<usize> {
                let unknown =
                    || UrdfError::UnknownLink { joint: joint.name.clone(), link: link.clone() };
                places.get(link).copied().ok_or_else(unknown)
            };
            let edge = (joint, place(&joint.parent)?, place(&joint.child)?);
            ensure!(inward[edge.2].replace(edge).is_none(), closes(joint));
            outward[edge.1].push(edge);
        }
        // A link that no joint names, such as a spare frame, carries nothing.
        let mut roots =
            (0..self.links.len()).filter(|&i| inward[i].is_none() && !outward[i].is_empty());
        let root = roots.next();
        if let Some((first, second)) = root.zip(roots.next()) {
            return Err(UrdfError::Apart(
                self.links[first].name.clone(),
                self.links[second].name.clone(),
            ));
        }
        let mut edges = Vec::new();
        let mut pending: Vec<_> =
            root.iter().flat_map(|&root| outward[root].iter().rev()).collect();
        while let Some(&edge) = pending.pop() {
            edges.push(edge);
            inward[edge.2] = None;
            pending.extend(outward[edge.2].iter().rev());
        }
        // What the root does not reach hangs on a cycle, which a long enough way inward ends in.
        let stray = inward.iter().flatten().next().copied();
        match std::iter::successors(stray, |edge| inward[edge.1]).nth(self.links.len()) {
            Some((joint, ..)) => Err(closes(joint)),
            None => Ok(edges),
        }
    }
}

/// The joints that move, in their order.
fn moving<'a>(movable: &[&'a UrdfJoint], choice: &Choice) -> Result<Vec<&'a UrdfJoint>> {
    let find = |key, name: &String| {
        movable.iter().copied().find(|joint| joint.name == *name).ok_or_else(|| {
            let known = movable.iter().map(|joint| joint.name.clone()).collect();
            UrdfError::UnknownJoint { key, name: name.clone(), known }
        })
    };
    choice.locked.iter().try_for_each(|(name, _)| find("locked", name).map(drop))?;
    let is_locked = |joint: &UrdfJoint| choice.locked.iter().any(|entry| entry.0 == joint.name);
    let moving: Vec<_> = match &choice.joints {
        Some(names) => names.iter().map(|name| find("joints", name)).collect::<Result<_>>()?,
        None => movable.iter().copied().filter(|joint| !is_locked(joint)).collect(),
    };
    if let Some(joint) = movable.iter().find(|joint| joint.is_free() && !is_locked(joint)) {
        return Err(UrdfError::Floating { joint: joint.name.clone(), kind: joint.kind.clone() });
    }
    for (index, joint) in moving.iter().enumerate() {
        let Rating { lower, upper, .. } = joint.rating;
        let is_new =
            !is_locked(joint) && moving[..index].iter().all(|other| other.name != joint.name);
        ensure!(is_new, UrdfError::ChosenTwice(joint.name.clone()));
        ensure!(lower < upper, UrdfError::NoRange { joint: joint.name.clone(), lower, upper });
        if let Some((leader, ..)) = &joint.mimic {
            return Err(UrdfError::Mimic { joint: joint.name.clone(), leader: leader.clone() });
        }
    }
    let found = moving.len();
    ensure!((1..=MAX_JOINTS).contains(&found), UrdfError::JointCount { found, limit: MAX_JOINTS });
    Ok(moving)
}

/// Where a joint that does not move stands: where it is locked, where the joint that it mimics puts
/// it, or at rest.
fn position(
    joint: &UrdfJoint,
    movable: &[&UrdfJoint],
    moving: &[&UrdfJoint],
    choice: &Choice,
) -> Result<f64> {
    let given =
        |name: &str| choice.locked.iter().find(|entry| entry.0 == name).map(|entry| entry.1);
    if let Some(value) = given(&joint.name) {
        let Rating { lower, upper, .. } = joint.rating;
        let (lower, upper) =
            if joint.is_free() { (0.0, 0.0) } else { (lower.min(upper), upper.max(lower)) };
        let outside = UrdfError::LockedOutside { joint: joint.name.clone(), value, lower, upper };
        // Zero is the pose in which the file draws the robot, and some files' limits leave it out.
        ensure!(value == 0.0 || (lower..=upper).contains(&value), outside);
        return Ok(value);
    }
    let Some((leader, factor, offset)) = &joint.mimic else { return Ok(joint.resting()) };
    ensure!(
        moving.iter().all(|other| other.name != *leader),
        UrdfError::Mimic { joint: joint.name.clone(), leader: leader.clone() }
    );
    let resting = movable.iter().find(|other| other.name == *leader).map(|other| other.resting());
    Ok(factor * given(leader).or(resting).unwrap_or(0.0) + offset)
}

impl UrdfJoint {
    fn direction(&self) -> Result<Vector3<f64>> {
        self.axis.try_normalize(1e-9).ok_or_else(|| UrdfError::NoAxis(self.name.clone()))
    }

    fn placed(&self, parent: Option<usize>, pose: &Isometry3<f64>) -> Result<Joint> {
        Ok(Joint {
            name: self.name.clone(),
            parent,
            rotation: pose.rotation.to_rotation_matrix().into_inner().into(),
            origin: pose.translation.into(),
            axis: self.direction()?.into(),
            slides: self.kind == "prismatic",
        })
    }

    fn displacement(&self, position: f64) -> Result<Isometry3<f64>> {
        Ok(match &*self.kind {
            _ if position == 0.0 => Isometry3::identity(),
            "prismatic" => Translation3::from(self.direction()? * position).into(),
            _ => Isometry3::rotation(self.direction()? * position),
        })
    }
}
