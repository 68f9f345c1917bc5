//! Which pairs of links to keep apart, from their spheres and their solids in random poses.

use std::cell::OnceCell;
use std::f64::consts::PI;

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;

use super::body::{Outline, Part};
use super::chart::{Axis, Chart};
use super::surface::Surface;
use super::tree::{Couple, Other};
use super::voxels::Voxels;
use crate::robot::State;
use crate::robot::arm::{Arm, Kinematics, MAX_JOINTS, PerJoint, Placed, Pose};

const POSES: usize = 1000;
/// Links on the two sides of one joint are joined if their spheres meet in each of so many poses.
const FEW: usize = 30;
/// The steps of the search for a pose in which they meet, from the nearest of the random ones.
const DESCENT: usize = 300;
/// Spheres are refined if they block this share of the poses although their solids are apart.
const BLOCKED: f64 = 0.02;
/// In metres. Pairs are judged at no more than this, so that a wider clearance leaves none out.
pub const USUAL_CLEARANCE: f64 = 0.005;
/// A pair that has a chart, or that is within the clearance in this share of the poses, keeps only so
/// many metres. Few joints' errors add up between such links.
const OFTEN: f64 = 0.1;
const TIGHT: f64 = 0.002;
/// A pair that meets in this share of the poses would lock its joints.
const MOSTLY: f64 = 0.5;
/// In voxels: the longest edge of a surface's pieces.
const PIECES: f64 = 3.0;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Verdict {
    Checked,
    /// It is checked, and finer spheres would free many poses.
    Coarse,
    /// By the SRDF.
    Disabled,
    /// They meet at the joint between them.
    Joined,
    /// They never meet.
    Apart,
    /// They meet in most poses, or their spheres often do although their surfaces never cross. Those do in
    /// this share of the poses.
    Close(f64),
}

/// Two parts that are kept apart.
#[derive(Debug)]
pub struct Kept {
    pub parts: [usize; 2],
    /// The metres of the clearance that they are spared, since that would lock their joints.
    pub spared: f64,
    /// It takes the place of their spheres.
    pub chart: Option<Chart>,
}

pub struct Survey<'a> {
    arm: &'a Arm,
    outlines: &'a [Outline],
    voxels: &'a [Voxels],
    surfaces: Vec<OnceCell<Surface>>,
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
        let surfaces = outlines.iter().map(|_| OnceCell::new()).collect();
        let mut survey =
            Self { arm, outlines, voxels, surfaces, clearance, ranges, kinematics, poses };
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

    /// Also returns how the pair would be kept apart.
    pub fn judge(&mut self, parts: &[Part], pair: [usize; 2]) -> (Verdict, Kept) {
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
        let wider = (self.clearance - USUAL_CLEARANCE).max(0.0);
        let mut kept = Kept { parts: pair, spared: (self.clearance - TIGHT).max(0.0), chart: None };
        let (axes, mut near, mut meeting, mut touching) = (self.between(a, b), 0, 0, 0);
        for (count, (pose, placed)) in self.poses.iter().enumerate() {
            if count == FEW && meeting == FEW && (carries(a, b) || carries(b, a)) {
                return (Verdict::Joined, kept);
            }
            let below = least.max(room);
            let gap = gap(placed, below);
            if gap < least {
                (least, nearest) = (gap, *pose);
            }
            near += usize::from(gap < room);
            meeting += usize::from(gap < room - wider);
            touching +=
                usize::from(axes.is_none() && gap < 0.0 && self.touch(pair, bodies, placed));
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
        if least >= room {
            return (Verdict::Apart, kept);
        }
        if let Some(axes) = axes {
            let touching;
            (touching, kept.chart) = Chart::new(axes, MOSTLY, |pose| {
                let placed = self.place(pose);
                gap(&placed, 0.0) < 0.0 && self.touch(pair, bodies, &placed)
            });
            return match touching {
                0.0 => (Verdict::Apart, kept),
                MOSTLY.. => (Verdict::Close(touching), kept),
                _ => (Verdict::Checked, kept),
            };
        }
        let [near, meeting, touching] =
            [near, meeting, touching].map(|count| count as f64 / POSES as f64);
        let verdict = match meeting {
            MOSTLY.. => Verdict::Close(touching),
            OFTEN.. if touching == 0.0 => Verdict::Close(0.0),
            _ if meeting - touching > BLOCKED => Verdict::Coarse,
            _ => Verdict::Checked,
        };
        (verdict, Kept { spared: if near >= OFTEN { kept.spared } else { 0.0 }, ..kept })
    }

    /// The joints between two parts, if those are one or two that turn, each by a motor of its own.
    fn between(&self, a: &Part, b: &Part) -> Option<Vec<Axis>> {
        let arm = self.arm;
        let carries =
            |part: &Part, body| part.joint.is_some_and(|it| arm.chain(it).any(|it| it == body));
        let bodies: Vec<_> =
            (0..arm.bodies()).filter(|&it| carries(a, it) != carries(b, it)).collect();
        let axis = |&joint: &usize| {
            arm.joints.get(joint).filter(|it| !it.slides)?;
            Some(Axis { joint, range: self.ranges[joint] })
        };
        bodies.iter().map(axis).collect::<Option<Vec<_>>>().filter(|axes| axes.len() <= 2)
    }

    /// Whether two parts whose spheres overlap do themselves. Their `bodies` are among the `placed`.
    fn touch(&self, pair: [usize; 2], bodies: [usize; 2], placed: &[Placed]) -> bool {
        let [own, other] = bodies.map(|body| &placed[body].pose);
        let position = own.rotation.tr_mul(&(other.position - own.position));
        let pose = Pose { position, rotation: own.rotation.tr_mul(&other.rotation) };
        let surface = |k: usize| {
            let new = || Surface::new(&self.outlines[k].triangles, PIECES * self.voxels[k].cell);
            self.surfaces[k].get_or_init(new)
        };
        pair.iter().any(|&k| !self.outlines[k].spheres.is_empty())
            || surface(pair[0]).crosses(surface(pair[1]), &pose)
    }
}
