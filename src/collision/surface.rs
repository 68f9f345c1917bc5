//! Whether two links' surfaces cross, exactly. It is too slow for a step, and serves at load.

use super::Vector;
use super::tree::Sphere;
use super::voxels::sample;
use crate::robot::arm::Pose;
use crate::robot::urdf::Triangle;

/// A binary tree of bounding spheres. Each node is followed by the nodes of the first half of its
/// triangles, and then by those of the second.
#[derive(Debug)]
pub struct Surface {
    triangles: Vec<Triangle>,
    bounds: Vec<Sphere>,
}

#[derive(Clone, Copy)]
struct Branch<'a> {
    triangles: &'a [Triangle],
    bounds: &'a [Sphere],
}

impl Surface {
    /// A long sliver has a loose bound, so no edge stays longer than `longest`.
    pub fn new(whole: &[Triangle], longest: f64) -> Self {
        let (mut triangles, mut bounds) = (Vec::new(), Vec::new());
        whole.iter().for_each(|it| sample(it, longest, &mut |piece| triangles.push(*piece)));
        bound(&mut triangles, &mut bounds);
        Self { triangles, bounds }
    }

    /// With the `other`'s frame at this `pose` in its own.
    pub fn crosses(&self, other: &Self, pose: &Pose) -> bool {
        let [own, other] =
            [self, other].map(|it| Branch { triangles: &it.triangles, bounds: &it.bounds });
        let place = |point: &Vector| pose.rotation * point + pose.position;
        !own.bounds.is_empty() && !other.bounds.is_empty() && own.crosses(other, &place)
    }
}

fn bound(triangles: &mut [Triangle], bounds: &mut Vec<Sphere>) {
    let corners = triangles.as_flattened();
    let Some(&first) = corners.first() else { return };
    let (low, high) = corners.iter().fold((first, first), |(a, b), it| (a.inf(it), b.sup(it)));
    let (centre, axis) = ((low + high) / 2.0, (high - low).imax());
    let radius = corners.iter().map(|it| (it - centre).norm_squared()).fold(0.0, f64::max).sqrt();
    bounds.push(Sphere { centre, radius });
    if triangles.len() > 1 {
        let (half, along) =
            (triangles.len() / 2, |it: &Triangle| it[0][axis] + it[1][axis] + it[2][axis]);
        triangles.select_nth_unstable_by(half, |a, b| along(a).total_cmp(&along(b)));
        bound(&mut triangles[..half], bounds);
        bound(&mut triangles[half..], bounds);
    }
}

impl Branch<'_> {
    fn halves(self) -> [Self; 2] {
        let (first, second) = self.triangles.split_at(self.triangles.len() / 2);
        let bounds = self.bounds[1..].split_at(2 * first.len() - 1);
        [Self { triangles: first, bounds: bounds.0 }, Self { triangles: second, bounds: bounds.1 }]
    }

    fn crosses(self, other: Self, place: &impl Fn(&Vector) -> Vector) -> bool {
        let (a, b) = (&self.bounds[0], &other.bounds[0]);
        let b = Sphere { centre: place(&b.centre), ..*b };
        if (a.centre - b.centre).norm_squared() > (a.radius + b.radius).powi(2) {
            return false;
        }
        match (self.triangles, other.triangles) {
            ([own], [other]) => {
                let other = &other.each_ref().map(place);
                pierces(own, other) || pierces(other, own)
            }
            ([own], _) if is_beside(own, &b) => false,
            (_, [other]) if is_beside(&other.each_ref().map(place), a) => false,
            (_, [_]) => self.halves().into_iter().any(|half| half.crosses(other, place)),
            ([_, _, ..], _) if a.radius > b.radius => {
                self.halves().into_iter().any(|half| half.crosses(other, place))
            }
            _ => other.halves().into_iter().any(|half| self.crosses(half, place)),
        }
    }
}

/// Whether the sphere misses the triangle's plane.
#[inline]
fn is_beside([a, b, c]: &Triangle, sphere: &Sphere) -> bool {
    let normal = (b - a).cross(&(c - a));
    normal.dot(&(sphere.centre - a)).powi(2) > sphere.radius.powi(2) * normal.norm_squared()
}

/// Whether an edge of the first passes through the second.
#[inline]
fn pierces(edges: &Triangle, face @ [a, b, c]: &Triangle) -> bool {
    let normal = (b - a).cross(&(c - a));
    let heights = edges.map(|corner| normal.dot(&(corner - a)));
    [(0, 1), (1, 2), (2, 0)].into_iter().filter(|&(i, j)| heights[i] * heights[j] < 0.0).any(
        |(i, j)| {
            let point = edges[i].lerp(&edges[j], heights[i] / (heights[i] - heights[j]));
            (0..3)
                .all(|k| (face[k] - point).cross(&(face[(k + 1) % 3] - point)).dot(&normal) >= 0.0)
        },
    )
}
