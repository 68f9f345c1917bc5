//! The compiled contenders of `benches/overhead.py`, which links this with the released library too.
//!
//! Arguments: a system file, a JSON file of states, and a model if there is one. For each line on
//! standard input, each contender runs one round, and this prints their times for a step in µs.

use std::hint::black_box;
use std::time::Instant;

// As one of this package's own targets, it compares the library with itself.
#[cfg(not(released))]
use gp_clf as released;

/// A function from the time and the state to the first input.
macro_rules! contender {
    ($library:ident, $system:expr, $model:expr) => {{
        let mut controller = $library::Controller::new(&$library::System::load($system).unwrap());
        if let Some(path) = $model {
            controller.set_model(&$library::Model::load(path).unwrap()).unwrap();
        }
        move |time: f64, state: &[f64]| controller.step(time, state).command[0]
    }};
}

/// The mean time of a step. A first pass warms the caches, which the others have just used.
fn round(step: &mut impl FnMut(f64, &[f64]) -> f64, states: &[Vec<f64>]) -> f64 {
    let mut pass = || {
        let start = Instant::now();
        for state in states {
            black_box(step(0.0, black_box(state)));
        }
        1e6 * start.elapsed().as_secs_f64() / states.len() as f64
    };
    pass();
    pass()
}

fn main() {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [system, states, model @ ..] = &arguments[..] else { panic!("run benches/overhead.py") };
    let states: Vec<Vec<f64>> = serde_json::from_slice(&std::fs::read(states).unwrap()).unwrap();
    let mut current = contender!(gp_clf, system, model.first());
    let mut release = contender!(released, system, model.first());
    for state in &states {
        let difference = current(0.0, state) - release(0.0, state);
        assert!(difference.abs() < 1e-7, "the commands differ by {difference} at {state:?}");
    }
    for (index, _) in std::io::stdin().lines().enumerate() {
        let mut times = [0.0; 2];
        // Each goes first in every other round.
        for turn in [index % 2, 1 - index % 2] {
            times[turn] = match turn {
                0 => round(&mut current, &states),
                _ => round(&mut release, &states),
            };
        }
        println!("{times:?}");
    }
}
