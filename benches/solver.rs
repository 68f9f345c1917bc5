//! The solver for many cones: its answers against Clarabel's, and its time against the cones.
//!
//! The argument is the number of random programs, 100,000 by default. It exits with status 1 if an
//! answer is worse than Clarabel's, or the time grows faster than the cones.

#[allow(dead_code)]
#[path = "../tests/programs/mod.rs"]
mod programs;

use std::hint::black_box;
use std::process::ExitCode;
use std::time::Instant;

use gp_clf::solver::Solution;
use gp_clf::solver::SolverChoice;
use programs::Case;
use programs::tally::Tally;

const PROGRAMS: u64 = 300;

/// The least of three times in microseconds, which leaves out other processes, and the outcome.
fn time(case: &Case) -> (f64, Solution) {
    let (mut solver, mut input) = (case.solver(), case.start.clone());
    let runs = (0..3).map(|_| {
        input.copy_from_slice(&case.start);
        let start = Instant::now();
        let outcome =
            solver.solve(black_box(&case.program()), SolverChoice::Auto, black_box(&mut input));
        (start.elapsed().as_secs_f64() * 1e6, outcome)
    });
    runs.min_by(|a, b| a.0.total_cmp(&b.0)).unwrap()
}

fn quantile(times: &mut [f64], share: f64) -> f64 {
    times.sort_by(f64::total_cmp);
    times[(share * times.len() as f64) as usize]
}

/// Prints a table of warm solves, and returns the time of a cone in the last row over the second.
fn growth(title: &str, counts: [usize; 4], make: impl Fn(u64, usize) -> Case) -> f64 {
    println!("\n{title}\ncones  median µs   p99 µs  fallbacks");
    let mut own = counts.map(|_| Vec::new());
    let mut fallbacks = counts.map(|_| 0);
    // The sizes take turns, so that a slow spell of the machine falls on all of them.
    for seed in 0..PROGRAMS {
        for (i, count) in counts.into_iter().enumerate() {
            let case = make(seed, count).next(seed);
            let (microseconds, outcome) = time(&case);
            own[i].push(microseconds);
            fallbacks[i] += u64::from(outcome != Solution::Solved);
        }
    }
    for (i, count) in counts.into_iter().enumerate() {
        let [median, p99] = [0.5, 0.99].map(|share| quantile(&mut own[i], share));
        println!("{count:5} {median:10.1} {p99:8.1} {:10}", fallbacks[i]);
    }
    let [few, many] = [1, 3].map(|i| quantile(&mut own[i], 0.5) / counts[i] as f64);
    println!("time for each cone, among {} over among {}: {:.2}", counts[3], counts[1], many / few);
    many / few
}

fn main() -> ExitCode {
    let count = std::env::args().find_map(|argument| argument.parse().ok()).unwrap_or(100_000);
    let typical = |title, m, conflict| {
        growth(title, [4, 28, 64, 256], |seed, count| Case::typical(seed, m, count, conflict))
    };
    let crowded = |seed, count| Case::crowded(seed, 7, count / 10, 4);
    let growths = [
        typical("7 inputs, feasible", 7, 0.0),
        typical("7 inputs, half broken", 7, 0.1),
        typical("16 inputs, feasible", 16, 0.0),
        growth("7 inputs, with forecasts, mostly far off", [40, 250, 640, 2600], crowded),
    ];
    let tally = Tally::of(0..count);
    println!("\n{tally:#?}");
    let is_right = tally.excess.0 <= 1e-6 && tally.trespass <= 1e-9 && tally.failures == 0;
    ExitCode::from(u8::from(!is_right || growths.iter().any(|&growth| growth > 1.0)))
}
