//! The soft arm's study: a loop, a wipe and a ball in the loop's way, beside textbook impedance.

use nalgebra::Vector3;

use crate::collision::Obstacle;
use crate::control::Controller;
use crate::error::Result;
use crate::model::Model;
use crate::robot::arm::{Arm, Mechanics, Pose, Six, Tool};
use crate::robot::urdf::Shape;
use crate::sim::SimulatedRobot;
use crate::system::System;

/// In N/m and N·m/rad.
pub const STIFFNESS: [f64; 2] = [500.0, 30.0];
/// Of the targets, in Hz.
const RATE: f64 = 15.0;
const SECONDS: f64 = 6.0;
/// The seconds that no figure counts, and the longest lag that is looked for.
const SETTLING: f64 = 1.5;
const LATEST: f64 = 0.5;
/// The table's depth below the tool's start, its stiffness in N/m, and its coefficient of friction.
const TABLE: [f64; 3] = [0.04, 5000.0, 0.2];
/// The ball's centre from the tool's start, and its radius. It is in the way of the hand.
const BALL: ([f64; 3], f64) = ([-0.14, 0.12, 0.06], 0.04);
/// The share of the dry friction that the textbook's law is told.
const TOLD: f64 = 0.8;

type Point = Vector3<f64>;

#[derive(Clone, Copy, PartialEq)]
pub enum Task {
    Loop,
    Wipe,
    Ball,
}

impl Task {
    /// From the tool's start.
    fn target(self, time: f64) -> Point {
        let s = 1.6 * (time - (1.0 - (-2.0 * time).exp()) / 2.0);
        match self {
            Self::Loop | Self::Ball => {
                0.08 * Point::new(s.cos() - 1.0, s.sin(), (2.0 * s).sin() / 2.0)
            }
            Self::Wipe => {
                Point::new(0.06 * (s.cos() - 1.0), 0.0, -(0.1 * time).min(TABLE[0] + 0.08))
            }
        }
    }

    /// The table's height above the tool's start.
    pub fn table(self) -> Option<f64> {
        (self == Self::Wipe).then_some(-TABLE[0])
    }

    pub fn ball(self) -> Option<(Point, f64)> {
        (self == Self::Ball).then_some((BALL.0.into(), BALL.1))
    }

    /// On a tool that is so far from its start.
    fn force(self, way: Point, velocity: Point) -> Point {
        let depth = self.table().map_or(0.0, |height| (height - way.z).max(0.0));
        let normal = TABLE[1] * depth * (1.0 - velocity.z).max(0.0);
        let slip = velocity.xy() / (velocity.xy().norm() + 0.01);
        normal * (-TABLE[2] * slip).push(1.0)
    }
}

/// Gravity and Coriolis with the true payload, most of the dry friction, and Jᵀ(K·e − D·v).
struct Textbook {
    mechanics: Mechanics,
    tool: Tool,
}

impl Textbook {
    fn command(&mut self, state: &[f64], target: &Pose) -> Vec<f64> {
        let ((pose, jacobian), velocities) = (self.tool.at(state), &state[state.len() / 2..]);
        let (way, twist) = (pose.way_to(target), jacobian.twist(velocities));
        let spring = |i: usize| STIFFNESS[i / 3] * way[i];
        let damper = |i: usize| [2.0, 0.6][i / 3] * STIFFNESS[i / 3].sqrt() * twist[i];
        let efforts = jacobian.efforts(&Six::from_fn(|i, _| spring(i) - damper(i)));
        self.mechanics.set(state, state);
        let Mechanics { arm, loads, .. } = &self.mechanics;
        let friction =
            |j: usize| TOLD * arm.drives[j].dry * (velocities[j] / arm.drives[j].width).tanh();
        (0..velocities.len()).map(|j| efforts[j] + loads[j] + friction(j)).collect()
    }
}

pub struct Moment {
    pub state: Vec<f64>,
    pub tool: Point,
    pub target: Point,
    /// The table's upward force, and our estimate of it with its deviation.
    pub force: f64,
    pub estimate: [f64; 2],
    /// The distance between the arm's spheres and what is nearest to them.
    pub clearance: f64,
}

pub struct SoftRun {
    pub task: Task,
    pub is_learned: bool,
    pub period: f64,
    pub moments: Vec<Moment>,
}

impl SoftRun {
    /// With no model, of the textbook's law.
    pub fn new(system: &System, model: Option<&Model>, task: Task, seed: u64) -> Result<Self> {
        let (nominal, settings) = system.require_arm("the soft arm's study")?;
        let plant = system.simulation.plant.affine("the soft arm's study")?.dynamics.arm();
        let plant: &Arm = plant.unwrap_or(nominal);
        let (mut tool, period) = (Tool::new(nominal, &settings.tool.link), system.period());
        let mut textbook = Textbook { mechanics: Mechanics::new(plant), tool: tool.clone() };
        let mut controller = Controller::new(system);
        model.map(|model| controller.set_model(model)).transpose()?;
        controller.set_stiffness(Some(&STIFFNESS))?;

        let mut robot = SimulatedRobot::new(system, &system.task.goal_state, seed);
        let home = tool.at(robot.state()).0;
        if let Some((way, radius)) = task.ball() {
            let ball = Obstacle::new(Shape::Sphere(radius), (home.position + way).into());
            controller.set_obstacle("ball", &ball)?;
        }
        let (mut target, mut sent, mut moments) = (home, 0.0, Vec::new());
        for time in (0..(SECONDS / period) as usize).map(|step| step as f64 * period) {
            if time >= sent / RATE {
                (target.position, sent) = (home.position + task.target(time), sent + 1.0);
                controller.set_pose(target.position.into(), None)?;
            }
            let measured = robot.measure().to_vec();
            // Beside the textbook's law, it only measures.
            let step = controller.step(time, &measured);
            let estimate = [step.wrench[2], step.wrench_deviation[2]];
            let clearance = step.nearest.map_or(f64::NAN, |pair| pair.distance);
            match model {
                Some(_) => robot.command(&step.command),
                None => robot.command(&textbook.command(&measured, &target)),
            }
            let state = robot.state().to_vec();
            let (Pose { position, .. }, jacobian) = tool.at(&state);
            let velocity = jacobian.twist(&state[jacobian.joints..]).fixed_rows::<3>(0).into();
            let force = task.force(position - home.position, velocity);
            let efforts = jacobian.efforts(&Six::new(force.x, force.y, force.z, 0.0, 0.0, 0.0));
            robot.push(
                &plant.drives.iter().zip(efforts).map(|(it, e)| e / it.gain).collect::<Vec<_>>(),
            );
            robot.advance(period);
            let target = home.position + task.target(time);
            moments.push(Moment {
                state,
                tool: position,
                target,
                force: force.z,
                estimate,
                clearance,
            });
        }
        Ok(Self { task, is_learned: model.is_some(), period, moments })
    }

    /// The tool's RMS distance from the targets' path in m, at the best constant lag, and that lag.
    pub fn off_path(&self) -> [f64; 2] {
        let first = (SETTLING / self.period) as usize;
        let error = |lag: usize| {
            let pairs = self.moments[first..].iter().zip(&self.moments[first - lag..]);
            let sum: f64 = pairs.map(|(now, then)| (now.tool - then.target).norm_squared()).sum();
            [(sum / (self.moments.len() - first) as f64).sqrt(), lag as f64 * self.period]
        };
        let all = (0..(LATEST / self.period) as usize).map(error);
        all.min_by(|a, b| a[0].total_cmp(&b[0])).unwrap_or_default()
    }

    pub fn clearance(&self) -> f64 {
        self.moments.iter().map(|it| it.clearance).fold(f64::INFINITY, f64::min)
    }

    /// The table's greatest force, and its mean.
    pub fn forces(&self) -> [f64; 2] {
        let settled = &self.moments[(SETTLING / self.period) as usize..];
        let mean = settled.iter().map(|it| it.force).sum::<f64>() / settled.len() as f64;
        [self.moments.iter().map(|it| it.force).fold(0.0, f64::max), mean]
    }
}
