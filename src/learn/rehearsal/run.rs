//! One closed-loop run on a drawn plant, and how it ended.

use super::plants::DrawnPlant;
use crate::control::Controller;
use crate::sim::{Actuators, Integrator, Sensors};
use crate::system::System;

/// A run lasts this many time constants of the slowest error, within these numbers of steps.
const TIME_CONSTANTS: f64 = 6.0;
const STEPS: [f64; 2] = [200.0, 2000.0];
/// A run is judged in this many equal parts.
const PARTS: usize = 4;

#[derive(Debug, Clone, Copy)]
pub struct Ending {
    /// The mean of V over the last part, as a share of V at the start. Infinite after a fault.
    pub remaining: f64,
    /// The mean change of a command over its input's range, in the worst part after the first.
    pub chatter: f64,
}

fn steps(system: &System) -> usize {
    let pole = system.task.feedback.as_ref().map(|feedback| feedback.slowest_pole());
    let rate = pole.unwrap_or(f64::INFINITY).min(system.controller.decay_rate);
    (TIME_CONSTANTS / rate / system.period()).clamp(STEPS[0], STEPS[1]) as usize
}

/// A solver chatters from one step to the next, and a loop with too much gain within a latency.
/// So this takes the larger of the changes over one step and over `latency` steps.
fn chatter(commands: &[f64], latency: usize) -> f64 {
    let parts = commands.chunks_exact(commands.len() / PARTS).skip(1);
    let changes = parts.flat_map(|part| {
        [1, latency.clamp(1, part.len() / 2)].map(|gap| {
            let sum: f64 = part.iter().zip(&part[gap..]).map(|(a, b)| (a - b).abs()).sum();
            sum / (part.len() - gap) as f64
        })
    });
    changes.fold(0.0, f64::max)
}

/// Towards the goal. `seed` is that of the sensors' noise.
pub fn run(
    system: &System,
    controller: &mut Controller,
    plant: &DrawnPlant,
    start: &[f64],
    seed: u64,
) -> Ending {
    controller.reset();
    let rates = plant.rates(controller.goal(), system.period());
    let (period, steps, inputs) = (system.period(), steps(system), &system.robot.inputs);
    let mut integrator = Integrator::of(rates, period);
    let mut actuators = Actuators::new(plant.delay, plant.lag, &system.task.linear.trim);
    let mut sensors = Sensors::new(&plant.noise, &vec![0.0; start.len()], seed);
    let (mut state, first) = (start.to_vec(), controller.value(start));
    let (mut commands, mut sum) = (vec![Vec::new(); inputs.len()], 0.0);
    let tail = steps / PARTS;
    for index in 0..steps {
        let step = controller.step(index as f64 * period, sensors.read(&state));
        if step.outcome.is_fault() {
            return Ending { remaining: f64::INFINITY, chatter: 0.0 };
        }
        commands.iter_mut().zip(&step.command).for_each(|(own, &u)| own.push(u));
        actuators.send(&step.command);
        actuators.drive(&mut integrator, &mut state, period);
        sum += if index >= steps - tail { controller.value(&state) } else { 0.0 };
    }
    let latency = ((plant.delay + plant.lag) / period).round() as usize;
    let chatters =
        commands.iter().zip(&plant.ranges).map(|(own, range)| chatter(own, latency) / range);
    let remaining = sum / tail as f64 / first;
    Ending {
        remaining: if remaining.is_nan() { f64::INFINITY } else { remaining },
        chatter: chatters.fold(0.0, f64::max),
    }
}
