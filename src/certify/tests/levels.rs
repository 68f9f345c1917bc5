//! The proof and the search, each alone, on dynamics whose level has a closed form.

use std::f64::consts::PI;

use super::super::band::{Cause, Finding};
use super::super::decay::Decay;
use super::super::space::Space;
use super::super::{exact_level, obstacle, proof};
use crate::system::System;

const ROUND: &str = "{matrix: [[1, 0], [0, 1]]}";
const LIMITED: &str = "inputs: [{name: u, min: -1, max: 1}]";

fn planar(states: &str, inputs: &str, dynamics: &str, clf: &str) -> System {
    let text = format!(
        "name: case\nstates: [{states}]\n{inputs}\ndynamics: {{{dynamics}}}\ngoal: {{x: 0, y: 0}}\nclf: {clf}"
    );
    System::parse(&text, "case").unwrap()
}

/// Starts from a level that is far too high, with no search to help.
fn assert_proves(system: &System, level: f64, causes: &[Cause]) -> Finding {
    let space = Space::new(system, &[&system.robot.dynamics], &[]);
    assert_eq!(obstacle(&space), None);
    let mut finding = Finding::below(2.0 * level, Cause::Data, None);
    finding.band.inner_level = 1e-4 * level;
    let mut decay = Decay::exact(system, &system.robot.dynamics);
    let proved = proof::prove(&space, &mut decay, &mut finding, &mut |_| ()).unwrap();
    assert!((0.985 * level..level).contains(&proved.band.level), "{proved:?} against {level}");
    assert!(causes.contains(&proved.limit.cause), "{proved:?}");
    proved
}

const FAILS: [Cause; 2] = [Cause::NoInput, Cause::Unproved];

#[test]
fn the_proof_stops_where_the_input_saturates() {
    assert_proves(&planar("x, y", LIMITED, "x: 2*x + u, y: -y", ROUND), 0.25, &FAILS);
    // The limit u + w ≤ 1/2 binds before the box does.
    let inputs =
        "inputs: [{name: u, min: -1, max: 1}, w]\nconstraints: ['u + w <= 0.5', 'w >= -1']";
    assert_proves(&planar("x, y", inputs, "x: x + u + w, y: -y", ROUND), 0.25, &FAILS);
}

#[test]
fn the_proof_finds_a_failure_that_has_no_volume() {
    // The input is unlimited, so V can be lowered everywhere but on x = 0.
    assert_proves(&planar("x, y", "inputs: [u]", "x: u, y: y^3 - y", ROUND), 1.0, &FAILS);
}

#[test]
fn the_proof_finds_a_spike_a_millionth_wide() {
    let spike = |at: f64| {
        let dynamics = format!("x: 2*x + u, y: -y + 9*exp(-1e12*((x - {at})^2 + (y - {at})^2))");
        planar("x, y", LIMITED, &dynamics, ROUND)
    };
    assert_proves(&spike(0.3), 0.18, &FAILS);
    // Nearer the goal it raises the inner level instead.
    let inner = assert_proves(&spike(0.1), 0.25, &FAILS).band;
    assert!((0.02..0.023).contains(&inner.inner_level), "{inner:?}");
}

#[test]
fn the_proof_takes_kinks_and_jumps() {
    let dynamics = "x: 2*x + u, y: -y - 0.3*sign(y) - y*abs(x)";
    assert_proves(&planar("x, y", LIMITED, dynamics, ROUND), 0.25, &FAILS);
}

#[test]
fn the_proof_stops_at_a_wrap_and_at_an_envelope() {
    let stable = "x: u - x, y: -y";
    let angle = planar("{name: x, angle: true}, y", LIMITED, stable, ROUND);
    assert_proves(&angle, PI * PI, &[Cause::Wrap]);
    let quartic = "{expression: x^2 + y^2 + y^4}";
    let bounded = planar("x, {name: y, min: -2, max: 3}", LIMITED, stable, quartic);
    assert_proves(&bounded, 20.0, &[Cause::Envelope]);
    assert!((exact_level(&bounded, &bounded.robot.dynamics) - 20.0).abs() < 1e-3);
}

#[test]
fn the_proof_sees_a_separate_piece_of_the_set() {
    // V has a second minimum, of 1/2 at x = 30, where nothing can lower it.
    let clf = "{expression: 'y^2 + min(x^2, (x - 30)^2 + 0.5)'}";
    let proved = assert_proves(&planar("x, y", LIMITED, "x: u - x, y: -y", clf), 0.5, &FAILS);
    assert!((proved.limit.state.unwrap()[0] - 30.0).abs() < 0.1);
}

#[test]
fn a_free_state_is_proved_over_its_range_or_not_at_all() {
    let dynamics = "x: (2 + sin(p))*x + u, y: -y, p: 1";
    let with = |free: &str| planar(&format!("x, y, {free}"), LIMITED, dynamics, ROUND);
    assert_proves(&with("{name: p, angle: true}"), 1.0 / 9.0, &FAILS);
    assert_proves(&with("{name: p, min: -1, max: 0}"), 0.25, &FAILS);
    let unbounded = with("p");
    let reason = obstacle(&Space::new(&unbounded, &[&unbounded.robot.dynamics], &[]));
    assert!(reason.unwrap().contains("`p`"));
}

#[test]
fn the_search_finds_the_level_in_six_dimensions() {
    // V̇/2 = (a + b)·push − V + s⁴. With an unlimited input it fails first at s = ±1, and only
    // where a + b is exactly zero. With the limit and the gain, it fails at a = b = 1/2.
    for (input, gain, level) in [("u", 0, 1.0), ("{name: u, min: -1, max: 1}", 3, 0.5)] {
        let text = format!(
            "name: six\nstates: [a, b, c, d, h, f]\ninputs: [{input}]\n\
             definitions: {{s: (c + d + h + f)/2, push: u + {gain}*(a + b)/2}}\n\
             dynamics: {{a: push - a, b: push - b, c: s^3/2 - c, d: s^3/2 - d, h: s^3/2 - h, f: s^3/2 - f}}\n\
             goal: {{a: 0, b: 0, c: 0, d: 0, h: 0, f: 0}}\n\
             clf: {{expression: a^2 + b^2 + c^2 + d^2 + h^2 + f^2}}"
        );
        let system = System::parse(&text, "six").unwrap();
        let found = exact_level(&system, &system.robot.dynamics);
        assert!((level..1.01 * level).contains(&found), "{found} against {level}");
    }
}
