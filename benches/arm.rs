//! Times an arm's step and its inverse dynamics, for `benches/arm.py`.
//!
//! The arguments are a system file, a model, and a file of doubles in which each row is a time, a
//! state, a reference and its rate. It prints the two medians in microseconds, as JSON.

use std::hint::black_box;
use std::time::Instant;

use gp_clf::{Controller, Model, Outcome, System};

fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let [system, model, rows, ..] = &arguments[..] else { return Err("needs three files".into()) };
    let system = System::load(system)?;
    let mut controller = Controller::new(&system);
    controller.set_model(&Model::load(model)?)?;
    let mut bodies = system.rigid_bodies()?;
    let bytes = std::fs::read(rows)?;
    let values: Vec<_> = bytes.as_chunks().0.iter().map(|&word| f64::from_ne_bytes(word)).collect();
    let n = system.input_names().len();

    let (mut steps, mut inverses) = (Vec::new(), Vec::new());
    for row in values.chunks_exact(1 + 6 * n) {
        let [state, reference, rate] = [0, 1, 2].map(|part| &row[1 + 2 * n * part..][..2 * n]);
        let start = Instant::now();
        controller.set_reference(row[0], reference, Some(rate))?;
        assert_eq!(controller.step(row[0], black_box(state)).outcome, Outcome::Solved);
        steps.push(start.elapsed().as_secs_f64());

        let start = Instant::now();
        black_box(bodies.inverse_dynamics(&state[..n], &state[n..], black_box(&rate[n..]))?);
        inverses.push(start.elapsed().as_secs_f64());
    }
    println!("[{}, {}]", 1e6 * median(steps), 1e6 * median(inverses));
    Ok(())
}
