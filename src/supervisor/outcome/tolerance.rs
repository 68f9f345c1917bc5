//! The V that a healthy loop keeps, from its linear model. It is in V's own unit, whatever that is.

use nalgebra::DMatrix;

use crate::control::HOLD;
use crate::system::{Centre, System};

/// A healthy loop may be held off its goal by a steady load of this share of each input's limit.
const LOAD: f64 = 0.05;
/// The inputs may act twice as strongly as the nominal model says, which is four times in V.
const GAIN_SQUARED: f64 = 4.0;

pub struct Tolerance {
    /// V's rate of decay under the smooth feedback, if V has one.
    natural_rate: f64,
    /// Whether the law gives that feedback, and not just the decay that is asked for.
    is_feedback: bool,
    hold: f64,
    inputs: Vec<Response>,
}

/// How the loop answers a push on one input, whose column of B is b.
struct Response {
    load: f64,
    /// bᵀPb: a unit push moves √V by at most the root of this in a second.
    reach: f64,
    /// For the error e at which the smooth feedback balances a unit push, √(eᵀPe) and eᵀPb.
    offset: Option<(f64, f64)>,
}

impl Tolerance {
    pub fn new(system: &System) -> Self {
        let task = &system.task;
        let product = |a: &DMatrix<f64>, b: &DMatrix<f64>, j: usize| {
            a.column(j).dot(&(&task.clf.matrix * b.column(j)))
        };
        let offsets = task.feedback.as_ref().map(|feedback| &feedback.equilibria);
        let inputs = system.robot.inputs.iter().enumerate().map(|(j, input)| Response {
            load: LOAD * input.scale().unwrap_or(0.0),
            reach: product(&task.linear.b, &task.linear.b, j).max(0.0),
            offset: offsets
                .map(|e| (product(e, e, j).sqrt(), product(e, &task.linear.b, j)))
                .filter(|(radius, _)| *radius > 0.0),
        });
        Self {
            natural_rate: task.feedback.as_ref().map_or(f64::INFINITY, |f| 2.0 * f.slowest_pole()),
            is_feedback: system.controller.centre == Centre::Feedback,
            hold: HOLD.max(system.period()),
            inputs: inputs.collect(),
        }
    }

    /// The rate at which V should fall, when the controller asks for `decay_rate`.
    pub fn rate(&self, decay_rate: f64) -> f64 {
        if self.is_feedback { self.natural_rate } else { decay_rate.min(self.natural_rate) }
            .max(f64::EPSILON)
    }

    /// The V at which the loads leave the robot; `None` if no input has a limit to size them by.
    pub fn offset(&self, rate: f64) -> Option<f64> {
        let level = |input: &Response| {
            // A law that gives no more than the decay rests where λV = 2eᵀPb·load.
            let radius = match input.offset {
                Some((radius, _)) if self.is_feedback => radius,
                Some((radius, along)) => radius.max(2.0 * along / (rate * radius)),
                None => 2.0 * input.reach.sqrt() / rate,
            };
            (input.load * radius).powi(2)
        };
        Some(self.inputs.iter().map(level).sum()).filter(|level| *level > 0.0)
    }

    /// The mean V under a dither. Uniform values of amplitude a feed it at bᵀPb·hold·a²/3.
    pub fn dithered(&self, amplitudes: &[f64], rate: f64) -> f64 {
        let feed = self.inputs.iter().zip(amplitudes).map(|(input, a)| input.reach * a * a / 3.0);
        GAIN_SQUARED * self.hold * feed.sum::<f64>() / rate
    }
}
