//! Times an arm's step and its inverse dynamics, for `benches/arm.py`.
//!
//! The arguments are a system file, a model, and a file of doubles in which each row is a time, a
//! state, a reference and its rate. It prints the two medians in microseconds, and the 99th
//! percentile of the steps in which a barrier acts, as JSON.

use std::hint::black_box;
use std::time::Instant;

use gp_clf::{Controller, Model, System};

fn quantile(mut values: Vec<f64>, share: f64) -> f64 {
    values.sort_by(f64::total_cmp);
    1e6 * values.get((share * values.len() as f64) as usize).unwrap_or(&0.0)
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

    let (mut steps, mut inverses, mut held) = (Vec::new(), Vec::new(), Vec::new());
    for row in values.chunks_exact(1 + 6 * n) {
        let [state, reference, rate] = [0, 1, 2].map(|part| &row[1 + 2 * n * part..][..2 * n]);
        let start = Instant::now();
        controller.set_reference(row[0], reference, Some(rate))?;
        let step = controller.step(row[0], black_box(state));
        steps.push(start.elapsed().as_secs_f64());
        assert!(!step.outcome.is_fault(), "{step:?}");
        held.extend(steps.last().filter(|_| step.is_held_back));

        let start = Instant::now();
        black_box(bodies.inverse_dynamics(&state[..n], &state[n..], black_box(&rate[n..]))?);
        inverses.push(start.elapsed().as_secs_f64());
    }
    println!("{:?}", [quantile(steps, 0.5), quantile(inverses, 0.5), quantile(held, 0.99)]);
    Ok(())
}
