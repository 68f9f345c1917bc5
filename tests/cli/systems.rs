//! Each example system learns from one dithered run, on ten seeds.

use crate::support::{Scratch, example, number};

fn learns(name: &str, dither: f64) {
    for seed in 0..10 {
        let scratch = Scratch::with_system(&example(name));
        scratch.text(&format!("simulate system.yaml --dither {dither} --seed {seed} --record run"));
        let trained = scratch.json("train system.yaml run --out model");
        assert!(trained["accepted"] == true, "{trained}");
        assert!(!trained["warnings"].to_string().contains("excited"), "{trained}");
        assert_near_the_plants_controller(&scratch, &format!("{name}, seed {seed}"), 1.1, 2.0);
    }
}

/// Bounds the model's cost and chatter, as multiples of the plant's CLF-QP's. Returns its cost.
fn assert_near_the_plants_controller(
    scratch: &Scratch,
    case: &str,
    most_cost: f64,
    most_chatter: f64,
) -> f64 {
    let [plant, learned] = ["--controller plant", "--model model"]
        .map(|which| scratch.json(&format!("simulate system.yaml {which}")));
    let [cost, chatter] =
        ["cost", "chatter"].map(|figure| number(&learned[figure]) / number(&plant[figure]));
    println!("{case}: cost {cost:.3} and chatter {chatter:.2} times the plant's CLF-QP");
    assert!(cost <= most_cost && chatter <= most_chatter, "{case}: {learned} against {plant}");
    number(&learned["cost"])
}

#[test]
fn the_pendulum_learns_from_one_run_in_which_it_sags() {
    for seed in 0..10 {
        let scratch = Scratch::with_system(&example("pendulum"));
        scratch.text(&format!("simulate system.yaml --dither 5 --seed {seed} --record run"));
        scratch.text("train system.yaml run --out model");
        let case = format!("pendulum, seed {seed}");
        let cost = assert_near_the_plants_controller(&scratch, &case, 1.15, 1.5);
        assert!(cost < number(&scratch.json("simulate system.yaml")["cost"]) / 2.0);
    }
}

#[test]
fn the_cart_pole_learns() {
    learns("cartpole", 3.0);
}

#[test]
fn the_arm_learns_its_payload() {
    learns("arm", 3.0);
}

#[test]
fn the_quadrotor_learns_its_mass_and_its_weak_rotor() {
    learns("quadrotor", 1.0);
}
