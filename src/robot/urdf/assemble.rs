//! From links and joints to an arm: whatever does not move joins the body that carries it.

use std::collections::HashMap;

use nalgebra::{Isometry3, Translation3, Vector3};

use super::locks::Tree;
use super::{Doubt, Rating, Urdf, UrdfError, UrdfJoint};
use crate::error::ensure;
use crate::robot::arm::{Arm, Drive, Follower, Inertia, Joint, Link, MAX_JOINTS};

/// In kg. No arm's links weigh less together.
const LIGHTEST: f64 = 0.01;

type Result<T> = std::result::Result<T, UrdfError>;

/// Which joints move.
#[derive(Debug, Default)]
pub struct Choice {
    /// In their order. By default, each that is neither locked nor mimics, from the root outwards.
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
        let tree = Tree::new(self)?;
        let fingers = tree.joints.iter().zip(tree.fingers());
        let fingers: Vec<_> = fingers.filter_map(|(joint, is)| is.then_some(&joint.name)).collect();
        let moving = moving(&tree, choice)?;
        let (mut locked, mut following) = (Vec::new(), Vec::new());
        for (index, &joint) in tree.joints.iter().enumerate() {
            if moving.iter().any(|other| other.name == joint.name) {
                continue;
            }
            let (leader, factor, offset) = place(&tree, index, &moving, choice)?;
            let Some(leader) = leader else {
                locked.push((joint.name.clone(), offset));
                continue;
            };
            let names = (joint.name.clone(), moving[leader].name.clone());
            let is_meant = choice.joints.is_some() || !fingers.contains(&&names.1);
            ensure!(is_meant, UrdfError::Gripper { joint: names.0, leader: names.1 });
            let repeats = joint.kind != "prismatic" && factor.fract() == 0.0;
            ensure!(
                repeats || !moving[leader].rating.wraps,
                UrdfError::Turns { joint: names.0, leader: names.1 }
            );
            following.push((joint, leader, factor, offset));
        }
        // Each body's joint, and where that stands when the motors are at zero.
        let bodies = moving.iter().map(|&joint| (joint, 0.0));
        let bodies: Vec<_> = bodies.chain(following.iter().map(|it| (it.0, it.3))).collect();
        let found = bodies.len();
        ensure!(
            (1..=MAX_JOINTS).contains(&found),
            UrdfError::JointCount { found, limit: MAX_JOINTS }
        );

        // For each link, the body that carries it and its pose in that body's frame.
        let mut frames = vec![(None, Isometry3::identity()); self.links.len()];
        let mut joints = vec![None; bodies.len()];
        for (joint, parent, child) in self.edges()? {
            let body = bodies.iter().position(|(other, _)| other.name == joint.name);
            let still = locked.iter().find(|entry| entry.0 == joint.name).map(|entry| entry.1);
            let position = body.map(|body| bodies[body].1).or(still).unwrap_or(0.0);
            let (carrier, pose) = frames[parent];
            let pose = pose * joint.origin * joint.displacement(position)?;
            frames[child] = (carrier, pose);
            if let Some(body) = body {
                joints[body] = Some(joint.placed(carrier, &pose)?);
                frames[child] = (Some(body), Isometry3::identity());
            }
        }
        let mut joints: Vec<_> = joints.into_iter().flatten().collect();
        let mut doubts = self.doubts(|link| frames[link].0.is_some(), &moving);
        let free = moving.iter().map(|it| it.name.clone()).filter(|it| fingers.contains(&it));
        let free: Vec<_> = free.filter(|_| choice.joints.is_none()).collect();
        doubts.extend((!free.is_empty()).then_some(Doubt::Fingers(free)));
        let mut inertias = vec![Inertia::default(); joints.len()];
        let mut links = Vec::new();
        for (link, (joint, pose)) in self.links.iter().zip(frames) {
            if let Some(joint) = joint {
                inertias[joint]
                    .add(&Inertia::at(&(pose * link.centre), link.mass, &link.inertia).0);
            }
            let (origin, rotation) =
                (pose.translation.into(), pose.rotation.to_rotation_matrix().into_inner());
            links.push(Link { name: link.name.clone(), joint, origin, rotation });
        }
        let linkage = joints.drain(moving.len()..).zip(inertias.drain(moving.len()..));
        let follower = |((joint, inertia), (_, leader, factor, _))| Follower {
            joint,
            leader,
            factor,
            inertia,
        };
        let followers = linkage.zip(following).map(follower).collect();
        let drives = joints.iter().map(|joint| Drive::ideal(joint, 0.0)).collect();
        let (kinds, values) = (Vec::new(), Vec::new());
        let arm = Arm { joints, inertias, drives, followers, firmware: None, kinds, values, links };
        for (index, joint) in moving.iter().enumerate() {
            ensure!(
                arm.mass(Some(index)) > 0.0,
                UrdfError::NoMass { joint: joint.name.clone(), link: joint.child.clone() }
            );
        }
        doubts.extend(Some(arm.mass(None)).filter(|&mass| mass < LIGHTEST).map(Doubt::Weightless));
        let ratings = moving.iter().map(|joint| joint.rating).collect();
        Ok(Assembly { arm, ratings, locked, doubts })
    }

    /// The joints from the root outwards, one branch after another.
    pub(super) fn edges(&self) -> Result<Vec<Edge<'_>>> {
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

/// The joints that motors move, in their order.
fn moving<'a>(tree: &Tree<'a>, choice: &Choice) -> Result<Vec<&'a UrdfJoint>> {
    let movable = &tree.joints;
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
        None => {
            let own = movable.iter().zip(&tree.leaders).filter(|(_, leader)| leader.is_none());
            own.map(|(&joint, _)| joint).filter(|joint| !is_locked(joint)).collect()
        }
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
    Ok(moving)
}

/// Where a joint with no motor stands: at a factor times the position of one of the `moving`, if it
/// follows one, plus an offset.
fn place(
    tree: &Tree,
    start: usize,
    moving: &[&UrdfJoint],
    choice: &Choice,
) -> Result<(Option<usize>, f64, f64)> {
    let (mut factor, mut offset) = (1.0, 0.0);
    let leaders = std::iter::successors(Some(start), |&index| tree.leaders[index]);
    for joint in leaders.take(tree.joints.len()).map(|index| tree.joints[index]) {
        if let Some(&(_, value)) = choice.locked.iter().find(|entry| entry.0 == joint.name) {
            joint.require_place(value)?;
            return Ok((None, 0.0, factor * value + offset));
        }
        if let Some(leader) = moving.iter().position(|other| other.name == joint.name) {
            return Ok((Some(leader), factor, offset));
        }
        let Some((_, times, plus)) = joint.mimic else {
            return Ok((None, 0.0, factor * joint.resting() + offset));
        };
        (factor, offset) = (factor * times, factor * plus + offset);
    }
    // It mimics itself, or a joint that can't move.
    Ok((None, 0.0, offset))
}

impl UrdfJoint {
    fn require_place(&self, value: f64) -> Result<()> {
        let [a, b] = match self.rating.stops {
            _ if self.is_free() => [0.0; 2],
            [0.0, 0.0] => [self.rating.lower, self.rating.upper],
            stops => stops,
        };
        let (lower, upper) = (a.min(b), a.max(b));
        let outside = UrdfError::LockedOutside { joint: self.name.clone(), value, lower, upper };
        // Zero is the pose in which the file draws the robot, and some files' limits leave it out.
        ensure!(value == 0.0 || (lower..=upper).contains(&value), outside);
        Ok(())
    }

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
