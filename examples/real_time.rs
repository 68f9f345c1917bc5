//! A loop that keeps its period while it learns: another thread trains from memory and prepares the
//! model, and the loop only swaps it in. Once running, the loop takes no lock and allocates nothing.

use std::error::Error;
use std::thread;
use std::time::{Duration, Instant};

use gp_clf::{Controller, Data, Observation, PreparedModel, System};
use rtrb::{Consumer, Producer, RingBuffer};

/// Steps of data to train on.
const LOGGED: usize = 300;
/// Steps to run once the model is in.
const LEARNED: usize = 300;

/// The time, the state and the command of one step.
type Row = (f64, [f64; 2], f64);

/// Stands in for your hardware. It weighs twice what the model says.
struct Robot {
    theta: f64,
    omega: f64,
}

impl Robot {
    fn drive(&mut self, torque: f64, seconds: f64) {
        for _ in 0..100 {
            let acceleration = 9.81 * self.theta.sin() + (torque - 0.1 * self.omega) / 2.0;
            self.omega += seconds / 100.0 * acceleration;
            self.theta += seconds / 100.0 * self.omega;
        }
    }
}

/// All that allocates or takes long. Returns the model's warnings, and hands it over if it is fit.
fn train(
    system: &System,
    mut rows: Consumer<Row>,
    mut models: Producer<PreparedModel>,
) -> gp_clf::Result<Vec<String>> {
    while rows.slots() < LOGGED && !rows.is_abandoned() {
        thread::sleep(Duration::from_millis(10));
    }
    let log: Vec<Row> = std::iter::from_fn(|| rows.pop().ok()).collect();
    let times: Vec<_> = log.iter().map(|row| row.0).collect();
    let states: Vec<_> = log.iter().flat_map(|row| row.1).collect();
    let commands: Vec<_> = log.iter().map(|row| row.2).collect();

    let mut data = Data::new(system);
    data.add_log(&times, &states, &commands)?;
    let model = data.train(None)?;
    if model.accepted() == Some(true) {
        models.push(PreparedModel::new(system, &model)?).expect("there is room for one");
    }
    Ok(model.warnings().to_vec())
}

/// Returns the angle at the swap and at the end, or `None` if the trainer left without a model.
fn control(
    system: &System,
    mut rows: Producer<Row>,
    mut models: Consumer<PreparedModel>,
) -> gp_clf::Result<Option<(f64, f64)>> {
    let mut robot = Robot { theta: 0.5, omega: 0.0 };
    let mut controller = Controller::new(system);
    // Dither until there is a model, and none after.
    controller.set_dither(5.0, 0.0)?;
    let mut swapped = None;
    let start = Instant::now();
    for index in 0.. {
        let time = index as f64 * system.period();
        thread::sleep(Duration::from_secs_f64(time).saturating_sub(start.elapsed()));

        let trainer_has_left = models.is_abandoned();
        if let Ok(model) = models.pop() {
            // The old model comes back in `slot`. Dropping one frees memory, so a loop that swaps
            // more than once sends it back to the trainer.
            let mut slot = Some(model);
            controller.swap_model(&mut slot)?;
            swapped = Some((index, robot.theta));
        }
        match swapped {
            Some((at, theta)) if index == at + LEARNED => return Ok(Some((theta, robot.theta))),
            None if trainer_has_left => break,
            _ => {}
        }

        // With a real sensor, `age` is the time since its reading arrived.
        let state = [robot.theta, robot.omega];
        let step = controller.observe(time, Some(Observation { age: 0.0, state: &state }));
        let torque = step.command[0];
        if index < LOGGED {
            // A full queue loses the row, and never holds up the loop.
            let _ = rows.push((time, state, torque));
        }
        robot.drive(torque, system.period());
    }
    Ok(None)
}

/// Returns the angle before and after learning.
fn learn() -> Result<(f64, f64), Box<dyn Error>> {
    let system = System::parse(include_str!("../config/pendulum.yaml"), "pendulum.yaml")?;
    let (row_sender, row_receiver) = RingBuffer::new(LOGGED);
    let (model_sender, model_receiver) = RingBuffer::new(1);
    thread::scope(|scope| {
        let trainer = scope.spawn(|| train(&system, row_receiver, model_sender));
        let angles = control(&system, row_sender, model_receiver)?;
        let warnings = trainer.join().expect("the trainer does not panic")?;
        angles.ok_or_else(|| format!("the model was refused: {}", warnings.join("; ")).into())
    })
}

fn main() -> Result<(), Box<dyn Error>> {
    let (before, after) = learn()?;
    println!("theta is {before:.3} rad under the nominal model, and {after:.3} rad after learning");
    Ok(())
}

#[test]
fn the_pendulum_sags_and_comes_upright_after_the_swap() {
    let (before, after) = learn().unwrap();
    assert!(before > 0.3 && after.abs() < 0.01, "{before}, and then {after}");
}
