//! Which pairs of links to keep apart, from their spheres and their solids in random poses.

use std::f64::consts::PI;

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;

use super::body::{Outline, Part};
use super::tree::{Couple, Other};
use super::voxels::{Kind, Voxels};
use crate::robot::State;
use crate::robot::arm::{Arm, Kinematics, MAX_JOINTS, PerJoint, Placed};

const POSES: usize = 1000;
/// Links on the two sides of one joint are joined if their spheres meet in each of so many poses.
const FEW: usize = 30;
/// The steps of the search for a pose in which they meet, from the nearest of the random ones.
const DESCENT: usize = 300;
/// Spheres are refined if they block this share of the poses although their solids are apart.
const BLOCKED: f64 = 0.02;
/// In metres. Pairs are judged at no more than this, so that a wider clearance leaves none out. One that
/// is within that wider clearance in this share of the poses keeps only this one.
pub const USUAL_CLEARANCE: f64 = 0.005;
const OFTEN: f64 = 0.1;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Verdict {
    Checked,
    /// It is checked, and finer spheres would free many poses.
    Coarse,
    /// By the SRDF.
    Disabled,
    /// They meet at the joint between them.
    Joined,
    /// Their spheres never meet.
    Apart,
    /// Their spheres meet in most poses, so that checking them would lock their joints, or often
    /// although their solids never do. Those touch in this share of the poses, to within a voxel.
    Close(f64),
}

pub struct Survey<'a> {
    arm: &'a Arm,
    outlines: &'a [Outline],
    voxels: &'a [Voxels],
    clearance: f64,
    ranges: Vec<[f64; 2]>,
    kinematics: Kinematics,
    poses: Vec<(PerJoint, Vec<Placed>)>,
}

impl<'a> Survey<'a> {
    pub fn new(
        arm: &'a Arm,
        states: &[State],
        outlines: &'a [Outline],
        voxels: &'a [Voxels],
        clearance: f64,
    ) -> Self {
        let range = |it: &State| match (it.max - it.min).is_finite() {
            true => [it.min, it.max],
            false => [it.inside(-PI), it.inside(PI)],
        };
        let ranges = states[..arm.joints.len()].iter().map(range).collect();
        let (kinematics, poses) = (Kinematics::new(arm), Vec::new());
        let mut survey = Self { arm, outlines, voxels, clearance, ranges, kinematics, poses };
        let mut rng = Pcg64::seed_from_u64(0);
        for _ in 0..POSES {
            let mut pose = [0.0; MAX_JOINTS];
            for (q, [min, max]) in pose.iter_mut().zip(&survey.ranges) {
                *q = min + (max - min) * rng.random::<f64>();
            }
            let placed = survey.place(&pose);
            survey.poses.push((pose, placed));
        }
        survey
    }

    /// The bodies, and then the base.
    fn place(&mut self, pose: &PerJoint) -> Vec<Placed> {
        let mut placed = vec![Placed::base(); self.arm.bodies() + 1];
        self.kinematics.place(pose);
        self.kinematics.unfold(&[0.0; MAX_JOINTS], &mut placed);
        placed
    }

    /// Also returns the metres of the clearance that the pair is spared.
    pub fn judge(&mut self, parts: &[Part], pair: [usize; 2]) -> (Verdict, f64) {
        let ([a, b], arm) = (pair.map(|k| &parts[k]), self.arm);
        let bodies = [a, b].map(|part| part.joint.unwrap_or(arm.bodies()));
        let gap = |placed: &[Placed], below: f64| {
            let (other, placed) = (Other::Tree(&b.tree), bodies.map(|body| &placed[body]));
            Couple { tree: &a.tree, other, placed }.nearest(below).map_or(below, |it| it.gap)
        };
        let carries =
            |a: &Part, b: &Part| b.joint.is_some_and(|it| arm.body(it).0.parent == a.joint);
        // The barriers' margins take about as much again.
        let room = self.clearance + self.voxels[pair[0]].cell.min(self.voxels[pair[1]].cell);
        let (mut least, mut nearest) = (f64::INFINITY, [0.0; MAX_JOINTS]);
        let spared = (self.clearance - USUAL_CLEARANCE).max(0.0);
        let (mut near, mut meeting, mut touching) = (0, 0, 0);
        for (count, (pose, placed)) in self.poses.iter().enumerate() {
            if count == FEW && meeting == FEW && (carries(a, b) || carries(b, a)) {
                return (Verdict::Joined, 0.0);
            }
            let below = least.max(room);
            let gap = gap(placed, below);
            if gap < least {
                (least, nearest) = (gap, *pose);
            }
            near += usize::from(gap < room);
            meeting += usize::from(gap < room - spared);
            touching += usize::from(gap < 0.0 && self.touch(pair, bodies.map(|it| &placed[it])));
        }
        let mut rng = Pcg64::seed_from_u64(0);
        for step in (0..DESCENT).take_while(|_| near == 0) {
            let (mut pose, share) = (nearest, 0.2 * (1.0 - step as f64 / DESCENT as f64).powi(2));
            for (q, &[min, max]) in pose.iter_mut().zip(&self.ranges) {
                *q = (*q + share * (max - min) * rng.random_range(-1.0..1.0)).clamp(min, max);
            }
            let gap = gap(&self.place(&pose), least);
            if gap < least {
                (least, nearest) = (gap, pose);
            }
        }
        let [near, meeting, touching] =
            [near, meeting, touching].map(|count| count as f64 / POSES as f64);
        let verdict = match meeting {
            _ if least >= room => Verdict::Apart,
            0.5.. => Verdict::Close(touching),
            OFTEN.. if touching == 0.0 => Verdict::Close(0.0),
            _ if meeting - touching > BLOCKED => Verdict::Coarse,
            _ => Verdict::Checked,
        };
        (verdict, if near >= OFTEN { spared } else { 0.0 })
    }

    /// Whether two parts whose spheres overlap come within about a voxel of one another.
    fn touch(&self, pair: [usize; 2], placed: [&Placed; 2]) -> bool {
        let enters = |from: usize, to: usize| {
            let (own, other) = (&placed[from].pose, &placed[to].pose);
            let rotation = other.rotation.tr_mul(&own.rotation);
            let shift = other.rotation.tr_mul(&(own.position - other.position));
            let mut points = self.voxels[pair[from]].points.iter();
            points.any(|it| self.voxels[pair[to]].kind(&(rotation * it.0 + shift)) != Kind::Outside)
        };
        pair.iter().any(|&k| !self.outlines[k].spheres.is_empty()) || enters(0, 1) || enters(1, 0)
    }
}
