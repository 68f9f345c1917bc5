//! The `simulator` node: the plant of the system file's `simulation` section, in real time.

use std::process::ExitCode;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::sync::watch;

use super::node::{self, Node, advertise};
use super::parameters::within;
use super::robot::{self, Robot};
use crate::data::seconds;
use crate::data::wire::StateWriter;
use crate::error::{Result, require};
use crate::sim::{Integrator, SimulatedRobot};
use crate::system::{Plant, System};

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
    seed: u64,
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
        let description = "The seed of the sensors' noise";
        let seed = node.parameters.checked("seed", 0, description, within(0..=i64::MAX))? as u64;
        let writer = StateWriter::new(system.topics()?);
        let topics = writer.topics();
        let publishers =
            topics.iter().map(|(name, kind)| advertise(&mut node.topics, name, kind, 10));
        Ok(Self { system, plant, seed, writer, publishers: publishers.collect::<Result<_>>()? })
    }

    fn run(mut self, mut robot: Robot) -> Result<()> {
        let start = &self.system.simulation.initial_state;
        let mut simulated = SimulatedRobot::new(&self.system, start, self.seed);
        simulated.set_plant(&self.plant()?);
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
                    Ok(plant) => simulated.set_plant(&plant),
                    Err(error) => robot.log.warn(format!("the plant stays as it was: {error}")),
                }
            }
            if count % steps == 0 {
                let stamp = robot.tick(time)?;
                let state = simulated.measure();
                for (topic, publisher) in self.publishers.iter().enumerate() {
                    self.writer.write(topic, stamp, state, &mut message);
                    publisher.publish_raw(&message)?;
                }
            }

            // After a stall the simulation slips, rather than rushing ahead under an old command.
            let period = Duration::from_nanos(step.unsigned_abs());
            deadline = (deadline + period).max(Instant::now());
            std::thread::sleep(deadline.saturating_duration_since(Instant::now()));
            if robot.commanded() {
                robot.input(time, &mut input);
                simulated.command(&input);
                simulated.advance(seconds(step));
                time += step;
            }
        }
        Ok(())
    }

    fn plant(&mut self) -> Result<Plant> {
        let values =
            self.plant.iter_mut().map(|(name, new)| (name.clone(), *new.borrow_and_update()));
        plant_with(&self.system, &values.collect::<Vec<_>>())
    }
}

fn plant_with(system: &System, changes: &[(String, f64)]) -> Result<Plant> {
    let plant = system.plant_with(changes)?;
    let start = plant.start(&system.simulation.initial_state);
    let mut integrator = Integrator::new(&plant, system.simulation.max_step);
    let finite = integrator.is_finite_at(&start, &system.robot.limits.interior);
    require!(finite, "with this value the plant's rates are not finite at the initial state");
    Ok(plant)
}
