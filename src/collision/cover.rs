//! Spheres that enclose a link's surface, and stand out from it by about a tolerance.
//!
//! A sphere whose centre is at the depth d stands out by at most its radius less d. So each centre
//! has a largest radius, and choosing centres is a set cover of the surface, which is done greedily.

use std::collections::BinaryHeap;

use super::Vector;
use super::tree::Sphere;
use super::voxels::{Kind, Voxels, halves};
use crate::robot::urdf::Triangle;

/// The share of the tolerance within which spheres are chosen. The rest lets them take over the
/// slivers between them.
const CHOSEN: f64 = 0.7;

/// By coordinate, so that the loops over them vectorise.
#[derive(Default)]
struct Cloud([Vec<f32>; 3]);

impl Cloud {
    fn new<'a>(points: impl Iterator<Item = &'a Vector> + Clone) -> Self {
        Self([0, 1, 2].map(|axis| points.clone().map(|point| point[axis] as f32).collect()))
    }

    #[inline]
    fn squares(&self, centre: &Vector) -> impl Iterator<Item = f32> {
        let ([x, y, z], c) = (&self.0, centre.cast::<f32>());
        let each = x.iter().zip(y).zip(z);
        each.map(move |((x, y), z)| (x - c.x).powi(2) + (y - c.y).powi(2) + (z - c.z).powi(2))
    }

    fn distance(&self, centre: &Vector) -> f64 {
        // Floats that are not negative are in the order of their bits.
        let least = self.squares(centre).map(|it| it.to_bits() as i32).min().unwrap_or(0);
        f64::from(f32::from_bits(least as u32)).sqrt()
    }

    fn count(&self, centre: &Vector, radius: f64) -> u32 {
        let most = (radius.max(0.0) as f32).powi(2);
        self.squares(centre).map(|square| u32::from(square < most)).sum()
    }
}

/// Returns the spheres, and the most by which one stands out.
pub fn cover(triangles: &[Triangle], voxels: &Voxels, tolerance: f64) -> (Vec<Sphere>, f64) {
    let tolerance = tolerance.max(voxels.cell);
    let mut cores = choose(voxels, CHOSEN * tolerance);
    prune(&mut cores, voxels, tolerance);
    let mut spheres: Vec<_> = cores.iter().map(|core| Sphere { radius: 0.0, ..*core }).collect();
    voxels.points.iter().for_each(|(point, _)| grow(&mut spheres, &cores, &[*point]));
    for triangle in triangles {
        enclose(&mut spheres, &cores, triangle, tolerance / 4.0);
    }
    let excess = spheres.iter().zip(&cores).map(|(sphere, core)| sphere.radius - core.radius);
    let excess = excess.fold(0.0, f64::max);
    spheres.retain(|sphere| sphere.radius > 0.0);
    (spheres, excess)
}

/// Spheres within the solid, which cover the voxels' points once they are grown by `tolerance`.
fn choose(voxels: &Voxels, tolerance: f64) -> Vec<Sphere> {
    let outer = Cloud::new(voxels.points.iter().filter(|it| it.1).map(|it| &it.0));
    let core = |centre: Vector| {
        let side = if voxels.kind(&centre) == Kind::Inside { 1.0 } else { -1.0 };
        Sphere { centre, radius: side * outer.distance(&centre) }
    };
    let mut open: Vec<_> = voxels.points.iter().map(|it| it.0).collect();
    let candidates: Vec<_> = voxels.inner().map(core).collect();
    // A candidate's gain only falls, so the last one that was counted bounds it.
    let mut queue: BinaryHeap<_> = (0..candidates.len()).map(|index| (u32::MAX, index)).collect();
    let mut chosen = Vec::new();
    while let Some(&centre) = open.first() {
        let cloud = Cloud::new(open.iter());
        let rated = |it: Sphere| (cloud.count(&it.centre, it.radius + tolerance), it);
        // A part that is too thin to have an inside gets spheres on its surface.
        let mut best = rated(Sphere { centre, radius: 0.0 });
        while let Some(mut top) = queue.peek_mut().filter(|top| top.0 > best.0) {
            let found = rated(candidates[top.1]);
            top.0 = found.0;
            best = if found.0 > best.0 { found } else { best };
        }
        for step in [1.0, 1.0, 0.5, 0.5, 0.25, 0.25].map(|share| share * voxels.cell) {
            for way in (0..3).flat_map(|axis| [step, -step].map(|it| Vector::ith(axis, it))) {
                let found = rated(core(best.1.centre + way));
                best = if found.0 > best.0 { found } else { best };
            }
        }
        open.retain(|point| best.1.gap(point) > 1.001 * tolerance);
        chosen.push(best.1);
    }
    chosen
}

/// Drops each core whose points the others cover too, the last first.
fn prune(cores: &mut Vec<Sphere>, voxels: &Voxels, tolerance: f64) {
    let held = |core: Sphere| {
        let each = voxels.points.iter().enumerate();
        each.filter(move |(_, it)| core.gap(&it.0) <= tolerance).map(|(index, _)| index)
    };
    let mut holders = vec![0; voxels.points.len()];
    cores.iter().flat_map(|&core| held(core)).for_each(|point| holders[point] += 1);
    for index in (0..cores.len()).rev() {
        if held(cores[index]).all(|point| holders[point] > 1) {
            held(cores.remove(index)).for_each(|point| holders[point] -= 1);
        }
    }
}

/// Grows the spheres until each piece of `triangle` lies wholly in one.
fn enclose(spheres: &mut [Sphere], cores: &[Sphere], triangle: &Triangle, finest: f64) {
    let holds = |it: &Sphere| {
        triangle.iter().all(|corner| (corner - it.centre).norm_squared() <= it.radius * it.radius)
    };
    if !spheres.iter().any(holds) {
        match halves(triangle, finest) {
            Some(halves) => halves.iter().for_each(|half| enclose(spheres, cores, half, finest)),
            None => grow(spheres, cores, triangle),
        }
    }
}

/// Gives `points` to the sphere that then stands out least from its core.
fn grow(spheres: &mut [Sphere], cores: &[Sphere], points: &[Vector]) {
    let excess = |core: &Sphere| points.iter().map(|it| core.gap(it)).fold(f64::MIN, f64::max);
    let each = cores.iter().map(excess).enumerate();
    if let Some((index, excess)) = each.min_by(|a, b| a.1.total_cmp(&b.1)) {
        spheres[index].radius = spheres[index].radius.max(cores[index].radius + excess + 1e-9);
    }
}
