//! The simulated robot, for `simulate` and the simulator node alike.

use super::Integrator;
use super::actuators::Actuators;
use super::sensors::Sensors;
use crate::control::Controller;
use crate::system::{Plant, System};

/// command → delay → lag → plant → noise → rounding → measurement
#[derive(Debug, Clone)]
pub struct SimulatedRobot {
    actuators: Actuators,
    plant: Integrator,
    max_step: f64,
    sensors: Sensors,
    /// The robot's states, and then the plant's hidden ones.
    state: Vec<f64>,
    visible: usize,
}

impl SimulatedRobot {
    /// The robot at `start`, as control is switched on: the safe command has been acting, and does
    /// until the first command is through the delay. `seed` is that of the noise.
    pub fn new(system: &System, start: &[f64], seed: u64) -> Self {
        let simulation = &system.simulation;
        let mut disabled = Controller::new(system);
        disabled.set_enabled(false);
        let safe_command = &disabled.step(0.0, start).command;
        Self {
            actuators: Actuators::new(simulation.input_delay, simulation.input_lag, safe_command),
            plant: Integrator::new(&simulation.plant, simulation.max_step),
            max_step: simulation.max_step,
            sensors: Sensors::new(&simulation.noise, &simulation.resolution, seed),
            state: simulation.plant.start(start),
            visible: start.len(),
        }
    }

    /// Goes on with a plant that has other parameters. The state and the commands under way stay.
    pub fn set_plant(&mut self, plant: &Plant) {
        self.plant = Integrator::new(plant, self.max_step);
    }

    /// Sends a command now. It is held until the next.
    pub fn command(&mut self, command: &[f64]) {
        self.actuators.send(command);
    }

    /// From now on this acts on the plant beside its inputs, in their units and with no delay.
    pub fn push(&mut self, load: &[f64]) {
        self.actuators.load.copy_from_slice(load);
    }

    pub fn advance(&mut self, seconds: f64) {
        self.actuators.drive(&mut self.plant, &mut self.state, seconds);
    }

    /// The true state. Angles are not wrapped.
    pub fn state(&self) -> &[f64] {
        &self.state[..self.visible]
    }

    /// A measurement of the state, with new noise at each call.
    pub fn measure(&mut self) -> &[f64] {
        self.sensors.read(&self.state[..self.visible])
    }

    /// Whether some state, hidden or not, is about to overflow.
    pub fn has_diverged(&self) -> bool {
        !self.state.iter().all(|value| value.abs() < 1e100)
    }
}
