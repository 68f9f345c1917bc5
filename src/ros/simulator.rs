//! The `simulator` node: the plant of the system file's `simulation` section, in real time.

use std::process::ExitCode;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::watch;

use super::node::{self, Node, advertise};
use super::robot::{self, Robot};
use crate::data::seconds;
use crate::data::wire::StateWriter;
use crate::error::{Result, require};
use crate::sim::Integrator;
use crate::system::System;

/// The longest time for which the input is not looked at again, in nanoseconds.
const LONGEST_STEP: i64 = 2_500_000;

/// Runs the node until a signal stops it.
pub fn main() -> ExitCode {
    node::run("simulator", async |mut node| {
        let simulator = Simulator::new(&mut node)?;
        robot::serve(node, move |robot| simulator.run(robot)).await
    })
}

struct Simulator {
    system: Arc<System>,
    plant: Vec<(String, watch::Receiver<f64>)>,
    writer: StateWriter,
    publishers: Vec<r2r::PublisherUntyped>,
}

impl Simulator {
    fn new(node: &mut Node) -> Result<Self> {
        let system = node.system.clone();
        let mut plant = Vec::new();
        for (name, value) in system.simulation.plant.parameters() {
            let (original, key) = (system.clone(), name.clone());
            let check =
                move |&value: &f64| plant_with(&original, &[(key.clone(), value)]).map(drop);
            let description = format!("The plant's `{name}`");
            let value = node.parameters.live(&format!("plant.{name}"), *value, &description, check);
            plant.push((name.clone(), value?));
        }
        let writer = StateWriter::new(system.topics()?);
        let topics = writer.topics();
        let publishers =
            topics.iter().map(|(name, kind)| advertise(&mut node.topics, name, kind, 10));
        Ok(Self { system, plant, writer, publishers: publishers.collect::<Result<_>>()? })
    }

    fn run(mut self, mut robot: Robot) -> Result<()> {
        let mut plant = self.plant()?;
        let mut state = self.system.simulation.initial_state.clone();
        let mut input = vec![0.0; self.system.robot.inputs.len()];
        let mut message = Vec::new();
        let steps = robot.state_period.unsigned_abs().div_ceil(LONGEST_STEP.unsigned_abs());
        let step = robot.state_period / steps as i64;
        let (mut time, mut deadline) = (0, Instant::now());
        for count in 0_u64.. {
            if robot.stopping() {
                break;
            }
            if self.plant.iter().any(|(_, value)| value.has_changed().unwrap_or(false)) {
                match self.plant() {
                    Ok(new) => plant = new,
                    Err(error) => robot.log.warn(format!("the plant stays as it was: {error}")),
                }
            }
            if count % steps == 0 {
                let stamp = robot.tick(time)?;
                for (topic, publisher) in self.publishers.iter().enumerate() {
                    self.writer.write(topic, stamp, &state, &mut message);
                    publisher.publish_raw(&message)?;
                }
            }

            // After a stall the simulation slips, rather than rushing ahead under an old command.
            let period = Duration::from_nanos(step.unsigned_abs());
            deadline = (deadline + period).max(Instant::now());
            std::thread::sleep(deadline.saturating_duration_since(Instant::now()));
            if robot.commanded() {
                robot.input(time, &mut input);
                plant.advance(&mut state, &input, seconds(step));
                time += step;
            }
        }
        Ok(())
    }

    fn plant(&mut self) -> Result<Integrator> {
        let values =
            self.plant.iter_mut().map(|(name, new)| (name.clone(), *new.borrow_and_update()));
        plant_with(&self.system, &values.collect::<Vec<_>>())
    }
}

fn plant_with(system: &System, changes: &[(String, f64)]) -> Result<Integrator> {
    let system = system.with_plant(changes)?;
    let mut plant = system.plant();
    let finite =
        plant.dynamics.field(&system.simulation.initial_state).iter().all(|rate| rate.is_finite());
    require!(finite, "with this value the plant's rates are not finite at the initial state");
    Ok(Integrator::new(&system.simulation.plant.dynamics))
}
