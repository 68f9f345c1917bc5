//! Each example system learns from sixteen short, dithered rollouts.

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;

use crate::support::{Scratch, example, number};

/// Rollouts start at random within `reach` of `goal`. Half use the nominal controller, and half
/// the model that those gave.
fn learns(name: &str, goal: &[f64], reach: &[f64], dither: f64) {
    for seed in 0..10 {
        let (scratch, mut rng) = (Scratch::with_system(&example(name)), Pcg64::seed_from_u64(seed));
        for (round, model) in ["", "--model model"].into_iter().enumerate() {
            for run in 8 * round..8 * round + 8 {
                let start: Vec<_> = goal
                    .iter()
                    .zip(reach)
                    .map(|(goal, reach)| (goal + reach * rng.random_range(-1.0..1.0)).to_string())
                    .collect();
                let (start, seed) = (start.join(","), rng.random::<u32>());
                scratch.text(&format!("simulate system.yaml {model} --from {start} --duration 0.6 --dither {dither} --seed {seed} --record bags/{run}"));
            }
            let trained = scratch.json("train system.yaml bags --out model");
            assert_eq!(trained["warnings"].to_string().contains("excited"), false);
            if round == 1 {
                println!(
                    "{} {} {}",
                    trained["basis_points"], trained["input_delay"], trained["held_out"]
                );
            }
        }
        let [plant, learned] = ["--controller plant", "--model model"]
            .map(|which| scratch.json(&format!("simulate system.yaml {which}")));
        let [cost, chatter] =
            ["cost", "chatter"].map(|figure| number(&learned[figure]) / number(&plant[figure]));
        println!(
            "{name}, seed {seed}: cost {cost:.3} and chatter {chatter:.2} times the plant's CLF-QP"
        );
        assert!(cost <= 1.1 && chatter <= 2.0, "{name}, seed {seed}: {learned} against {plant}");
    }
}

#[test]
fn the_cart_pole_learns() {
    learns("cartpole", &[0.0; 4], &[0.3, 0.15, 0.3, 0.3], 3.0);
}

#[test]
fn the_arm_learns_its_payload() {
    learns("arm", &[0.5, 0.5, 0.0, 0.0], &[0.5; 4], 3.0);
}

#[test]
fn the_quadrotor_learns_its_mass_and_its_weak_rotor() {
    learns("quadrotor", &[0.0; 6], &[0.5, 0.5, 0.1, 0.3, 0.3, 0.3], 1.0);
}
