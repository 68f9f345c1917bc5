//! An arm's links as spheres, with the pairs of them that are checked.

use std::hash::{DefaultHasher, Hash, Hasher};

use nalgebra::Isometry3;

use super::cover::cover;
use super::pairs::{Kept, Survey, Verdict};
use super::tree::{Sphere, Tree};
use super::voxels::Voxels;
use super::{Name, Vector};
use crate::error::{Result, require};
use crate::robot::State;
use crate::robot::arm::{Arm, Link};
use crate::robot::urdf::{Shape, Triangle};

/// The spheres stand out by about so many metres, or in proportion for an arm that reaches less
/// than one. Those that block many free poses get a share of that.
const TOLERANCE: f64 = 0.012;
const FINER: f64 = 0.4;
/// In metres. A mesh that is this large is most likely in millimetres.
const LARGEST: f64 = 20.0;
const MAX_PARTS: usize = 128;
const MAX_GIVEN_SPHERES: usize = 512;

/// The geometry of a link or of a held object, in the frame of the body that carries it.
#[derive(Debug, Clone, PartialEq)]
pub struct Outline {
    pub name: String,
    link: Link,
    pub(super) triangles: Vec<Triangle>,
    /// Those that are given as spheres need no cover.
    pub(super) spheres: Vec<Sphere>,
}

impl Outline {
    pub fn new(name: &str, link: &Link) -> Self {
        Self { name: name.into(), link: link.clone(), triangles: Vec::new(), spheres: Vec::new() }
    }

    pub fn is_empty(&self) -> bool {
        self.triangles.is_empty() && self.spheres.is_empty()
    }

    /// `origin` is in the link's frame.
    pub fn add_shape(&mut self, origin: &Isometry3<f64>, shape: &Shape) -> Result<()> {
        let is_sound = shape.sizes().iter().all(|size| (0.0..=LARGEST).contains(size));
        require!(is_sound, "a shape's sizes must be from 0 to {LARGEST} m");
        if let Shape::Sphere(radius) = *shape {
            require!(
                self.spheres.len() < MAX_GIVEN_SPHERES,
                "is over the limit of {MAX_GIVEN_SPHERES} spheres"
            );
            self.spheres.push(Sphere { centre: self.locate(origin, &Vector::zeros())?, radius });
        }
        self.add_mesh(origin, &shape.triangles(), &Vector::repeat(1.0))
    }

    pub fn add_mesh(
        &mut self,
        origin: &Isometry3<f64>,
        triangles: &[Triangle],
        scale: &Vector,
    ) -> Result<()> {
        let corners = triangles.as_flattened().iter();
        let corners = corners.map(|corner| self.locate(origin, &corner.component_mul(scale)));
        self.triangles.extend(corners.collect::<Result<Vec<_>>>()?.as_chunks().0);
        Ok(())
    }

    fn locate(&self, origin: &Isometry3<f64>, point: &Vector) -> Result<Vector> {
        let point = origin.rotation * point + origin.translation.vector;
        let point = self.link.rotation * point + Vector::from(self.link.origin);
        require!(
            point.norm() <= LARGEST,
            "reaches over {LARGEST} m from its joint: if it is in millimetres, give it a `scale`"
        );
        Ok(point)
    }
}

/// A link, or a held object.
#[derive(Debug)]
pub struct Part {
    pub name: Name,
    /// The body that carries it, and the link.
    pub joint: Option<usize>,
    pub link: Link,
    pub tree: Tree,
    /// The most by which a sphere stands out from the geometry.
    pub excess: f64,
}

impl Part {
    fn new(outline: &Outline, voxels: &Voxels, tolerance: f64) -> Self {
        let (spheres, excess) = cover(&outline.triangles, voxels, tolerance);
        let tree = Tree::new([&spheres[..], &outline.spheres].concat());
        let link = outline.link.clone();
        Self { name: Name::cut(&outline.name), joint: link.joint, link, tree, excess }
    }
}

#[derive(Debug)]
pub struct Body {
    pub parts: Vec<Part>,
    pub checked: Vec<Kept>,
    /// The other pairs that move against one another.
    pub left_out: Vec<([usize; 2], Verdict)>,
    /// The metres that are kept between spheres, and from obstacles.
    pub clearance: f64,
}

impl Body {
    /// A hash of all that [`new`](Self::new) depends on.
    pub fn digest(
        (arm, states): (&Arm, &[State]),
        outlines: &[Outline],
        disabled: &[[String; 2]],
        clearance: f64,
    ) -> u64 {
        let mut hasher = DefaultHasher::new();
        let chain = (&arm.joints, &arm.followers, arm.reach(), states);
        format!("{:?}", (chain, disabled, clearance)).hash(&mut hasher);
        for Outline { name, link, triangles, spheres } in outlines {
            format!("{:?}", (name, link, spheres, triangles.len())).hash(&mut hasher);
            triangles.iter().flatten().flatten().for_each(|x| hasher.write_u64(x.to_bits()));
        }
        hasher.finish()
    }

    /// No outline may be empty. `disabled` has pairs of their names.
    pub fn new(
        (arm, states): (&Arm, &[State]),
        outlines: &[Outline],
        disabled: &[[String; 2]],
        clearance: f64,
    ) -> Result<Self> {
        let count = outlines.len();
        require!(count <= MAX_PARTS, "{count} links have geometry, and the limit is {MAX_PARTS}");
        let tolerance = TOLERANCE * arm.reach().min(1.0);
        let voxelise = |k: usize, tolerance| Voxels::new(&outlines[k].triangles, tolerance / 2.0);
        let voxels: Vec<_> = (0..count).map(|k| voxelise(k, tolerance)).collect();
        let each = outlines.iter().zip(&voxels);
        let mut parts: Vec<_> = each.map(|(it, voxels)| Part::new(it, voxels, tolerance)).collect();

        let mut survey = Survey::new(arm, states, outlines, &voxels, clearance);
        let pairs = (0..count).flat_map(|a| (0..a).map(move |b| [a, b]));
        let pairs = pairs.filter(|&[a, b]| parts[a].joint != parts[b].joint);
        let is_disabled = |pair: [usize; 2]| {
            disabled.iter().any(|names| pair.iter().all(|&k| names.contains(&outlines[k].name)))
        };
        let (mut checked, mut left_out, mut is_coarse) =
            (Vec::new(), Vec::new(), vec![false; count]);
        for pair in pairs {
            match (!is_disabled(pair)).then(|| survey.judge(&parts, pair)) {
                Some((verdict @ (Verdict::Checked | Verdict::Coarse), kept)) => {
                    pair.iter().for_each(|&k| is_coarse[k] |= verdict == Verdict::Coarse);
                    checked.push(kept);
                }
                other => left_out.push((pair, other.map_or(Verdict::Disabled, |it| it.0))),
            }
        }
        for k in (0..count).filter(|&k| is_coarse[k]) {
            parts[k] = Part::new(&outlines[k], &voxelise(k, FINER * tolerance), FINER * tolerance);
        }
        Ok(Self { parts, checked, left_out, clearance })
    }
}
