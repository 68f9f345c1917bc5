use std::f64::consts::TAU;

use nalgebra::Isometry3;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;

use super::cover::cover;
use super::tree::Other;
use super::voxels::Voxels;
use super::*;
use crate::robot::urdf::{Shape, Triangle, triangles};
use crate::system::System;

fn draw<const COUNT: usize>(rng: &mut Pcg64, low: f64, high: f64) -> [f64; COUNT] {
    std::array::from_fn(|_| rng.random_range(low..high))
}

fn shape(rng: &mut Pcg64, kind: usize) -> Shape {
    let [a, b, c] = draw(rng, 0.002, 0.2);
    [Shape::Box([a, b, c]), Shape::Cylinder([a / 2.0, b]), Shape::Sphere(a)][kind % 3]
}

/// The example arm among solids of each kind, some of which move.
fn cluttered(rng: &mut Pcg64, count: usize) -> Screen {
    let system = System::load("config/arm6.yaml").unwrap();
    let mut scene = system.cell().map(|(arm, cell)| Scene::new(arm, cell)).unwrap();
    for k in 0..count {
        let obstacle = Obstacle {
            orientation: draw(rng, -1.0, 1.0),
            velocity: draw(rng, -0.5, 0.5).map(|v: f64| v * (k % 2) as f64),
            ..Obstacle::new(shape(rng, k), draw(rng, -0.8, 0.8))
        };
        scene.obstacles.set(Name::cut(&k.to_string()), &obstacle).unwrap();
    }
    Screen::new(scene, 6, 0.002)
}

#[test]
fn spheres_enclose_a_mesh_and_stand_out_by_no_more_than_they_say() {
    let mut rng = Pcg64::seed_from_u64(0);
    for trial in 0..12 {
        let place = |k: usize| {
            let [shift, turn] = [0.05, 2.0].map(|most| draw(&mut rng, -most, most).into());
            (shape(&mut rng, k % 2), Isometry3::new(shift, turn))
        };
        let solids: Vec<(Shape, Isometry3<f64>)> = (0..=trial % 3usize).map(place).collect();
        let surface = |(shape, pose): &(Shape, Isometry3<f64>)| -> Vec<Triangle> {
            let moved = |corner: Vector| pose.rotation * corner + pose.translation.vector;
            shape.triangles().iter().map(|it| it.map(moved)).collect()
        };
        let mesh: Vec<_> = solids.iter().flat_map(surface).collect();
        let (spheres, excess) = cover(&mesh, &Voxels::new(&mesh, 0.006), 0.012);
        assert!(excess < 0.018 && spheres.len() < 300, "{excess} with {}", spheres.len());
        for [a, b, c] in mesh.iter().cycle().take(5000) {
            let [s, t] = draw(&mut rng, -0.2, 1.2).map(|it: f64| it.clamp(0.0, 1.0));
            let point = a.lerp(b, s).lerp(c, t);
            assert!(spheres.iter().any(|sphere| sphere.gap(&point) <= 0.0), "{point}");
        }
        // Between several solids, a pocket may count as inside.
        let [(shape, pose)] = &solids[..] else { continue };
        for sphere in &spheres {
            let centre = pose.inverse_transform_point(&sphere.centre.into()).coords;
            assert!(shape.distance(&centre).0 + sphere.radius < excess + 0.003);
        }
    }
}

#[test]
fn a_solids_distance_is_that_of_the_nearest_point_of_its_surface() {
    let mut rng = Pcg64::seed_from_u64(1);
    for trial in 0..60 {
        let (shape, point) = (shape(&mut rng, trial), Vector::from(draw(&mut rng, -0.12, 0.12)));
        let holds = |p: Vector| match shape {
            Shape::Sphere(radius) => p.norm() <= radius,
            Shape::Box(sides) => (0..3).all(|k| p[k].abs() <= sides[k] / 2.0),
            Shape::Cylinder([radius, length]) => {
                p.xy().norm() <= radius && p.z.abs() <= length / 2.0
            }
        };
        let (distance, normal) = shape.distance(&point);
        assert_eq!(holds(point), distance <= 0.0);
        assert!(shape.distance(&(point - distance * normal)).0.abs() < 1e-9);
        assert!(!holds(point - (distance - 1e-6) * normal));
        for _ in 0..500 {
            let way = Vector::from(draw(&mut rng, -1.0, 1.0)).normalize();
            assert_eq!(holds(point + 0.999 * distance * way), holds(point));
        }
    }
}

#[test]
fn the_screen_finds_the_most_urgent_of_all_pairs_of_spheres_and_the_nearest() {
    let (mut rng, mut found) = (Pcg64::seed_from_u64(2), 0);
    let horizon = Horizon { distance: 0.03, seconds: [0.1, 0.3] };
    for _ in 0..200 {
        let (mut screen, state) = (cluttered(&mut rng, 4), draw::<12>(&mut rng, -2.0, 2.0));
        screen.scene.obstacles.0.iter_mut().flatten().for_each(|it| it.is_new = false);
        screen.read(&state, horizon, true);
        let (scene, mut nearest) = (&screen.scene, f64::INFINITY);
        for (number, couple) in scene.couples() {
            let dodging = match couple.other {
                Other::Solid(_) => couple.placed[1].twist.linear.norm() / 2.0,
                Other::Tree(_) => 0.0,
            };
            let mut urgent = (horizon.distance, None);
            couple.search(&mut |probe| {
                let closing = couple.rates(probe)[0].min(0.0) * (horizon.seconds[1] + dodging);
                let prospect = probe.gap - scene.body.clearance + closing;
                if probe.is_leaf() {
                    nearest = nearest.min(probe.gap);
                    urgent = if prospect < urgent.0 { (prospect, Some(*probe)) } else { urgent };
                }
                true
            });
            let is_moved = |it: &_| scene.gradient(number, it).iter().any(|x| x.abs() > 0.01);
            if let Some(probe) = urgent.1.filter(|it| is_moved(it) && urgent.0 < -0.05) {
                let margin = probe.gap - scene.body.clearance;
                let is_read = screen.readings[..screen.len()].iter().any(|it| it.margin == margin);
                assert!(is_read || screen.len() > MAX_NEAR - 8);
                found += usize::from(is_read);
            }
        }
        assert_eq!(screen.nearest().unwrap().distance, nearest);
    }
    assert!(found > 40, "{found}");
}

#[test]
fn a_gaps_derivatives_are_its_differences() {
    const STEP: f64 = 1e-4;
    let mut rng = Pcg64::seed_from_u64(3);
    let mut scene = cluttered(&mut rng, 6).scene;
    scene.obstacles.advance(0.0);
    for _ in 0..20 {
        let ([q, v, a], numbers) =
            ([(); 3].map(|()| draw::<6>(&mut rng, -2.0, 2.0)), scene.numbers(5).end);
        for number in 0..numbers {
            let mut at = |t: f64, nodes: Option<[usize; 2]>| {
                let moved = |j: usize| [q[j] + t * (v[j] + t * a[j] / 2.0), v[j] + t * a[j]];
                scene.place(&std::array::from_fn::<_, 12, _>(|i| moved(i % 6)[i / 6]));
                scene.obstacles.advance(0.1 + t);
                let couple = scene.couple(number).unwrap();
                let probe =
                    nodes.map_or_else(|| couple.nearest(9.0).unwrap(), |it| couple.of_nodes(it));
                let is_round =
                    !matches!(couple.other, Other::Solid(Shape::Box(_) | Shape::Cylinder(_)));
                (probe, couple.rates(&probe), scene.gradient(number, &probe), is_round)
            };
            let (probe, [rate, drift], gradient, is_round) = at(0.0, None);
            let [before, after] = [-STEP, STEP].map(|t| at(t, Some(probe.nodes())).0.gap);
            let bend = drift + (0..6).map(|j| gradient[j] * a[j]).sum::<f64>();
            let excess = (after - 2.0 * probe.gap + before) / (STEP * STEP) - bend;
            if probe.gap > 0.0 {
                assert!(((after - before) / (2.0 * STEP) - rate).abs() < 1e-4);
                assert!(excess > -1e-3 && (excess < 1e-3 || !is_round), "{excess}");
            }
        }
    }
}

#[test]
fn an_obstacle_moves_on_for_a_while_and_then_rests_where_it_was_said_to_be() {
    let (mut all, name) = (Obstacles::new(), Name::cut("ball"));
    let ball =
        Obstacle { velocity: [2.0, 0.0, 0.0], ..Obstacle::new(Shape::Sphere(0.1), [1.0; 3]) };
    all.set(name, &ball).unwrap();
    assert!(all.set(name, &Obstacle { position: [f64::NAN; 3], ..ball }).is_err());
    for (now, x, speed) in [(5.0, 1.0, 2.0), (5.125, 1.25, 2.0), (5.5, 1.0, 0.0), (9.0, 1.0, 0.0)] {
        all.advance(now);
        let placed = all.0[0].as_ref().unwrap().placed;
        assert_eq!((placed.pose.position.x, placed.twist.linear.x), (x, speed));
    }
}

#[test]
fn a_damaged_mesh_is_refused_or_finite_and_a_flat_one_is_covered() {
    let stl = "solid\nfacet normal 0 0 1\nouter loop\nvertex 0 0 0\nvertex .1 0 0\nvertex 0 .1 0\n\
               endloop\nendfacet\nendsolid\n";
    let obj = "v 0 0 0\nv .1 0 0\nv 0 .1 0\nv 0 0 .1\nf 1 2 3\nf 1 2 -1\n";
    let dae = include_str!("../../tests/fixtures/wedge.dae");
    let mut rng = Pcg64::seed_from_u64(4);
    for (text, extension) in [(stl, "STL"), (obj, "obj"), (dae, "dae")] {
        assert!(triangles(text.as_bytes(), extension).is_ok());
        for _ in 0..300 {
            let (mut bytes, at) = (text.as_bytes().to_vec(), rng.random_range(0..text.len()));
            let pieces = ["", "7", "99999999999", "nan", " ", "-", "<", "e38"];
            bytes.splice(at..=at, pieces[rng.random_range(0..pieces.len())].bytes());
            if let Ok(mesh) = triangles(&bytes, extension) {
                assert!(mesh.as_flattened().iter().all(|it| it.iter().all(|x| x.is_finite())));
            }
        }
    }
    // One point, one line, and one flat ring.
    let rim =
        |k: usize| Vector::new((k as f64 * TAU / 9.0).sin(), (k as f64 * TAU / 9.0).cos(), 0.0);
    let ring = (0..9).map(|k| [rim(k), rim(k + 1), 0.9 * rim(k)]).collect();
    for mesh in [vec![[Vector::x(); 3]], vec![[Vector::x(), Vector::x(), -Vector::x()]], ring] {
        let (spheres, _) = cover(&mesh, &Voxels::new(&mesh, 0.006), 0.012);
        assert!(mesh.as_flattened().iter().all(|it| spheres.iter().any(|s| s.gap(it) <= 0.0)));
    }
}
