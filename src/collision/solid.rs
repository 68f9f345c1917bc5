//! Spheres, boxes and cylinders: their distances and their triangles.

use std::f64::consts::PI;

use super::{ObstacleError, Vector};
use crate::robot::urdf::{Shape, Triangle};

/// The sides of the prism around a cylinder.
const SIDES: usize = 48;

impl Shape {
    pub(crate) fn sizes(&self) -> &[f64] {
        match self {
            Self::Sphere(radius) => std::slice::from_ref(radius),
            Self::Box(sides) => sides,
            Self::Cylinder(sizes) => sizes,
        }
    }

    /// The one that is given.
    pub(crate) fn one_of(shapes: [Option<Self>; 3]) -> Result<Self, ObstacleError> {
        let mut given = shapes.into_iter().flatten();
        given.next().filter(|_| given.next().is_none()).ok_or(ObstacleError::Shape)
    }

    /// The signed distance of `point`, and its gradient.
    #[inline]
    pub(super) fn distance(&self, point: &Vector) -> (f64, Vector) {
        match *self {
            Self::Sphere(radius) => {
                let (length, normal) = direction(point);
                (length - radius, normal)
            }
            Self::Box(sides) => {
                let (distance, normal) = corner(point.abs() - Vector::from(sides) / 2.0);
                (distance, normal.zip_map(point, f64::copysign))
            }
            Self::Cylinder([radius, length]) => {
                let (out, radial) = direction(&Vector::new(point.x, point.y, 0.0));
                let beyond = Vector::new(out - radius, point.z.abs() - length / 2.0, f64::MIN);
                let (distance, normal) = corner(beyond);
                (distance, normal.x * radial + normal.y.copysign(point.z) * Vector::z())
            }
        }
    }

    /// The surface of a prism that holds it. A sphere has none.
    pub(super) fn triangles(&self) -> Vec<Triangle> {
        let (rim, height): (Vec<_>, _) = match *self {
            Self::Sphere(_) => return Vec::new(),
            Self::Box([x, y, z]) => {
                ([[x, y], [-x, y], [-x, -y], [x, -y]].map(|it| it.map(|x| x / 2.0)).into(), z)
            }
            Self::Cylinder([radius, length]) => {
                let half = PI / SIDES as f64;
                let corner = |k| (2.0 * half * k as f64).sin_cos().into();
                let scaled = |unit: [f64; 2]| unit.map(|x| x * radius / half.cos());
                ((0..SIDES).map(corner).map(scaled).collect(), length)
            }
        };
        let ends = |[x, y]: [f64; 2]| [-0.5, 0.5].map(|z| Vector::new(x, y, z * height));
        let side = |k: usize| {
            let [[a, b], [c, d], [low, high]] =
                [rim[k], rim[(k + 1) % rim.len()], [0.0; 2]].map(ends);
            [[a, b, c], [b, c, d], [a, c, low], [b, d, high]]
        };
        (0..rim.len()).flat_map(side).collect()
    }
}

/// A vector's length and its direction, which is x if it has none.
#[inline]
pub fn direction(vector: &Vector) -> (f64, Vector) {
    let length = vector.norm();
    (length, if length > 1e-12 { vector * length.recip() } else { Vector::x() })
}

/// The signed distance from the octant in which no coordinate is positive, and its gradient.
#[inline]
fn corner(point: Vector) -> (f64, Vector) {
    match point.argmax() {
        (axis, depth) if depth <= 1e-12 => (depth, Vector::ith(axis, 1.0)),
        _ => direction(&point.map(|x| x.max(0.0))),
    }
}
