//! A link's solid on a grid. Its mesh may have holes, inner walls and faces that are turned over.

use super::Vector;
use crate::robot::urdf::Triangle;

/// A link that is large beside the wanted cell gets larger ones. At most so many cover its
/// bounding box, cover its triangles, and lie along their longest edges.
const MOST: [f64; 3] = [1e4, 1e5, 2e6];

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Kind {
    Outside,
    Surface,
    /// The surface hides it along two of the three axes, both ways, as it does a pipe's bore.
    Inside,
}

#[derive(Debug)]
pub struct Voxels {
    pub cell: f64,
    low: Vector,
    size: [usize; 3],
    kinds: Vec<Kind>,
    /// A point of the surface from each voxel that has one, and whether it faces the outside.
    pub points: Vec<(Vector, bool)>,
}

/// Its halves, unless no edge is longer than `most`.
#[inline]
pub fn halves(&[a, b, c]: &Triangle, most: f64) -> Option<[Triangle; 2]> {
    let length = |[a, b, _]: &Triangle| (a - b).norm_squared();
    let longer = |x: Triangle, y: Triangle| if length(&y) > length(&x) { y } else { x };
    let longest @ [a, b, c] = longer(longer([a, b, c], [b, c, a]), [c, a, b]);
    let middle = (a + b) / 2.0;
    (length(&longest) > most * most).then_some([[a, middle, c], [middle, b, c]])
}

/// Hands over its pieces, which have no edge longer than `spacing`.
pub fn sample(triangle: &Triangle, spacing: f64, each: &mut impl FnMut(&Triangle)) {
    match halves(triangle, spacing) {
        Some(halves) => halves.iter().for_each(|half| sample(half, spacing, each)),
        None => each(triangle),
    }
}

impl Voxels {
    pub fn new(triangles: &[Triangle], cell: f64) -> Self {
        let corners = triangles.as_flattened();
        let first = corners.first().copied().unwrap_or_default();
        let (low, high) = corners.iter().fold((first, first), |(a, b), it| (a.inf(it), b.sup(it)));
        let (sides, middle) = (high - low, (high + low) / 2.0);
        let area: f64 = triangles.iter().map(|[a, b, c]| (b - a).cross(&(c - a)).norm()).sum();
        let edges: f64 = triangles.iter().map(|[a, b, c]| (b - a).norm().max((c - a).norm())).sum();
        let hull = 2.0 * sides.dot(&sides.yzx());
        let least = [(hull / MOST[0]).sqrt(), (area / 2.0 / MOST[1]).sqrt(), edges / MOST[2]];
        let cell = least.into_iter().fold(cell.max(sides.max() / 500.0), f64::max);
        // A layer of the outside surrounds it.
        let size: [usize; 3] = sides.map(|side| (side / cell) as usize + 4).into();
        let (low, kinds) = (low.add_scalar(-1.5 * cell), vec![Kind::Inside; size.iter().product()]);
        let mut voxels = Self { cell, low, size, kinds, points: Vec::new() };

        // The outermost point of each voxel, so that corners are among them.
        let mut found = vec![None; voxels.kinds.len()];
        let mut keep = |point: &Vector| {
            let Some(index) = voxels.index(point) else { return };
            let is_further = |it: Vector| (point - it).dot(&(point + it - 2.0 * middle)) > 0.0;
            if found[index].is_none_or(is_further) {
                found[index] = Some(*point);
            }
        };
        for triangle in triangles {
            sample(triangle, cell, &mut |piece| piece.iter().for_each(&mut keep));
        }
        let strides = [1, size[0], size[0] * size[1]];
        let mut views = vec![0u8; found.len()];
        for (axis, (stride, count)) in strides.into_iter().zip(size).enumerate() {
            let planes = (0..found.len()).step_by(stride * count);
            for start in planes.flat_map(|plane| plane..plane + stride) {
                let line = (0..count).map(|k| start + k * stride);
                let is_empty = |index: &usize| found[*index].is_none();
                let seen = line.clone().take_while(is_empty).chain(line.rev().take_while(is_empty));
                seen.for_each(|index| views[index] |= 1 << axis);
            }
        }
        let is_open = |index: usize| views[index].count_ones() > 1;
        for (index, kind) in voxels.kinds.iter_mut().enumerate() {
            if let Some(point) = found[index] {
                let is_outer = |stride: usize| is_open(index - stride) || is_open(index + stride);
                voxels.points.push((point, strides.into_iter().any(is_outer)));
                *kind = Kind::Surface;
            } else if is_open(index) {
                *kind = Kind::Outside;
            }
        }
        voxels
    }

    #[inline]
    fn index(&self, point: &Vector) -> Option<usize> {
        let place = (point - self.low) * self.cell.recip();
        (0..3).rev().try_fold(0, |index, axis| {
            let (k, count) = (place[axis], self.size[axis]);
            (k >= 0.0 && k < count as f64).then(|| index * count + k as usize)
        })
    }

    #[inline]
    pub fn kind(&self, point: &Vector) -> Kind {
        self.index(point).map_or(Kind::Outside, |index| self.kinds[index])
    }

    /// The centres of one in eight of the voxels inside.
    pub fn inner(&self) -> impl Iterator<Item = Vector> {
        let along = |axis: usize| (0..self.size[axis]).step_by(2).map(|k| k as f64 + 0.5);
        let rows = along(2).flat_map(move |z| along(1).map(move |y| (y, z)));
        let places = rows.flat_map(move |(y, z)| along(0).map(move |x| Vector::new(x, y, z)));
        places.map(|it| self.low + self.cell * it).filter(|it| self.kind(it) == Kind::Inside)
    }
}
