//! The controller in a loop of your own, with no ROS: run, log, learn, and run again.

use std::fmt::Write;

use gp_clf::{Controller, Model, System};

/// A system file without its `dynamics`.
const SETTINGS: &str = "
name: pendulum
states: [{name: theta, angle: true}, omega]
inputs: [{name: torque, min: -30, max: 30}]
goal: {theta: 0, omega: 0}
clf: {lqr: {q: [10, 1], r: [1]}}
controller: {rate_hz: 100, decay_rate: 5}";

const GRAVITY: f64 = 9.81;
const MODELLED_MASS: f64 = 1.0;

/// Stands in for your hardware. It weighs twice what the model says.
struct Robot {
    time: f64,
    theta: f64,
    omega: f64,
}

impl Robot {
    fn drive(&mut self, torque: f64, seconds: f64) {
        for _ in 0..100 {
            self.omega += seconds / 100.0 * (GRAVITY * self.theta.sin() + torque / 2.0);
            self.theta += seconds / 100.0 * self.omega;
        }
        self.time += seconds;
    }
}

/// Controls the robot for four seconds, and returns the log as CSV.
fn run(controller: &mut Controller, robot: &mut Robot, period: f64) -> String {
    let mut log = String::from("t,theta,omega,torque\n");
    for _ in 0..400 {
        let step = controller.step(robot.time, &[robot.theta, robot.omega]);
        if step.outcome.is_fault() {
            eprintln!("sending the safe command: {}", step.outcome.name());
        }
        let torque = step.command[0];
        let _ = writeln!(log, "{},{},{},{torque}", robot.time, robot.theta, robot.omega);
        robot.drive(torque, period);
    }
    log
}

/// Returns the angle before and after learning.
fn learn() -> Result<(f64, f64), Box<dyn std::error::Error>> {
    let system = System::with_dynamics(SETTINGS, |[theta, omega], [torque]| {
        [omega, GRAVITY * theta.sin() + torque / MODELLED_MASS]
    })?;
    let mut robot = Robot { time: 0.0, theta: 0.5, omega: 0.0 };
    let mut controller = Controller::new(&system);
    // Dither until there is a model, and none after.
    controller.set_dither(5.0, 0.0)?;

    let log = tempfile::NamedTempFile::new()?;
    std::fs::write(&log, run(&mut controller, &mut robot, system.period()))?;
    let sagging = robot.theta;

    // A real loop would keep running while another thread does this.
    controller.set_model(&Model::train(&system, &[&log])?)?;
    run(&mut controller, &mut robot, system.period());
    Ok((sagging, robot.theta))
}

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let (before, after) = learn()?;
    println!("theta is {before:.3} rad under the nominal model, and {after:.3} rad after learning");
    Ok(())
}

#[test]
fn the_pendulum_sags_and_then_comes_upright() {
    let (before, after) = learn().unwrap();
    assert!(before > 0.3 && after.abs() < 0.01, "{before}, and then {after}");
}
