//! The compiled contender of `benches/overhead.py`.
//!
//! Arguments: a system file, a JSON file of states, and a model if there is one. For each line on
//! standard input, this runs one round and prints its time for a step in µs.

use std::hint::black_box;
use std::time::Instant;

use gp_clf::{Controller, Model, System};

fn main() {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [system, states, model @ ..] = &arguments[..] else { panic!("run benches/overhead.py") };
    let states: Vec<Vec<f64>> = serde_json::from_slice(&std::fs::read(states).unwrap()).unwrap();
    let mut controller = Controller::new(&System::load(system).unwrap());
    if let Some(path) = model.first() {
        controller.set_model(&Model::load(path).unwrap()).unwrap();
    }
    let mut pass = || {
        let start = Instant::now();
        for state in &states {
            black_box(controller.step(0.0, black_box(state)).command[0]);
        }
        1e6 * start.elapsed().as_secs_f64() / states.len() as f64
    };
    for _ in std::io::stdin().lines() {
        // A first pass warms the caches, which Python has just used.
        pass();
        println!("{}", pass());
    }
}
