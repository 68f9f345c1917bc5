//! The state space, seen along two of its states.

use std::f64::consts::{PI, TAU};
use std::ops::Range;

use nalgebra::{DMatrix, Matrix2, Vector2};

use super::Study;
use crate::error::{Error, Result};
use crate::model::{DecayPredictor, Model, ModelError};
use crate::report::plot::{Axis, Figure, Grid, Line};
use crate::system::System;

/// The first two states with a goal. The others are set to make V least, so a level curve in the
/// plane is the shadow of the whole level set. V must be quadratic.
pub struct Plane<'a> {
    system: &'a System,
    shown: [usize; 2],
    /// The first two columns of P⁻¹.
    spread: DMatrix<f64>,
    /// The Cholesky factor of their first two rows, which carries a circle to a level curve.
    factor: Matrix2<f64>,
}

impl<'a> Plane<'a> {
    pub fn of(study: &Study<'a>) -> Result<Self> {
        let (system, tracked) = (study.system, &study.system.task.linear.states);
        let plane = || {
            let spread = system.task.clf.matrix.clone().try_inverse()?.columns(0, 2).into_owned();
            let factor = spread.fixed_view::<2, 2>(0, 0).into_owned().cholesky()?.l();
            Some(Self { system, shown: [tracked[0], tracked[1]], spread, factor })
        };
        plane().ok_or_else(|| Error::failed("the CLF is not positive definite"))
    }

    /// Whether some states with a goal are not shown.
    pub fn is_shadow(&self) -> bool {
        self.system.task.linear.states.len() > 2
    }

    pub fn point(&self, state: &[f64]) -> [f64; 2] {
        self.shown.map(|i| state[i])
    }

    fn goal(&self) -> Vector2<f64> {
        self.point(&self.system.task.goal_state).into()
    }

    pub fn level_curve(&self, level: f64) -> Vec<Line> {
        let point = |step: i32| {
            let (sin, cos) = (TAU * f64::from(step) / 120.0).sin_cos();
            (self.goal() + self.factor * Vector2::new(cos, sin) * level.sqrt()).into()
        };
        vec![(0..=120).map(point).collect()]
    }

    /// A rectangle with some room around a level curve, which ends before an angle wraps.
    pub fn frame(&self, level: f64) -> [Range<f64>; 2] {
        [0, 1].map(|k| {
            let limit =
                if self.system.robot.states[self.shown[k]].angle { PI } else { f64::INFINITY };
            let reach = (1.2 * (level * self.spread[(k, k)]).sqrt()).min(limit);
            self.goal()[k] - reach..self.goal()[k] + reach
        })
    }

    /// Without a frame, the figure fits its data.
    pub fn figure(&self, title: String, frame: Option<[Range<f64>; 2]>) -> Figure {
        let [x, y] = [0, 1].map(|k| {
            let state = &self.system.robot.states[self.shown[k]];
            let axis = Axis::new(&state.name, &state.unit);
            frame.iter().fold(axis, |axis, frame| axis.within(frame[k].clone()))
        });
        Figure::new(title, x, y)
    }

    /// The base-ten logarithm of the largest σ over the inputs. σ is convex in the input, so that
    /// lies at a corner of their box.
    pub fn uncertainty(&self, model: &Model, frame: &[Range<f64>; 2]) -> Result<Grid> {
        let (system, model) = (self.system, model.decay().ok_or(ModelError::NotOfDecay)?);
        let (mut learned, mut nominal) =
            (DecayPredictor::new(&model.encoding, &model.posterior), system.nominal());
        let corners = system.robot.inputs.iter().fold(vec![vec![1.0]], |corners, input| {
            let ends = |y: &Vec<f64>| [input.min, input.max].map(|u| [y, &[u][..]].concat());
            corners.iter().flat_map(ends).collect()
        });
        let lift = &self.spread
            * (self.factor * self.factor.transpose()).try_inverse().unwrap_or_default();
        Ok(Grid::new(frame, |point| {
            let (error, mut state) =
                (&lift * (Vector2::from(point) - self.goal()), system.task.goal_state.clone());
            system.task.linear.states.iter().zip(&error).for_each(|(&i, error)| state[i] += error);
            system.canonicalise(&mut state);
            let prediction = learned.predict(&state, nominal.lie(&state).gradient);
            corners.iter().map(|y| prediction.at(y).1).fold(f64::MIN_POSITIVE, f64::max).log10()
                / 2.0
        }))
    }
}
