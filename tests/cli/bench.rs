//! `gp-clf bench`. How fast a step is belongs in `benches/`; this checks what is reported.

use crate::support::{Scratch, example, number};

#[test]
fn latencies_are_ordered_and_of_the_given_model() {
    let scratch = Scratch::with_system(&example("pendulum"));
    scratch.text("simulate system.yaml --dither 5 --record bag");
    let trained = scratch.json("train system.yaml bag --out model");
    let bench = scratch.json("bench system.yaml --model model");
    let [p50, p99, max] = ["p50", "p99", "max"].map(|name| number(&bench["step_us"][name]));
    assert!(0.0 < p50 && p50 <= p99 && p99 <= max, "{bench}");
    assert_eq!(bench["basis_points"], trained["basis_points"]);
    assert!(number(&bench["steps"]) >= 400.0 && bench["fallbacks"] == 0, "{bench}");
}

#[test]
fn a_start_outside_the_envelope_is_refused() {
    let bounded = example("pendulum").replace("angle: true", "angle: true, min: -0.2, max: 0.2");
    Scratch::with_system(&bounded).assert_refused("bench system.yaml", &["initial_state", "fault"]);
}
