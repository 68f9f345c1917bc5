//! An arm's body as spheres, the obstacles around it, and the distances between them.
//!
//! ```text
//! triangles ─► voxels ─► spheres ─► a tree for each link ─► the pairs of links to check    at load
//! two neighbours' triangles ─► a chart of the angles at which they touch                  at load
//! state ─► scene ─► the spheres that are near or closing ─► h, ḣ and ∇h for the barriers   each step
//! ```

mod body;
mod chart;
mod cover;
mod obstacles;
mod pairs;
mod plan;
mod scene;
mod screen;
mod solid;
mod surface;
#[cfg(test)]
mod tests;
mod tree;
mod voxels;

pub use body::{Body, Outline};
pub use obstacles::{Name, Obstacle, ObstacleError, Obstacles, SILENCE};
pub use pairs::{USUAL_CLEARANCE, Verdict};
pub use plan::Planner;
pub use scene::{Pair, Scene};
pub use screen::{Horizon, MAX_NEAR, Screen};

use std::sync::Arc;

type Vector = nalgebra::Vector3<f64>;

/// What the system file says of an arm's body and its cell.
#[derive(Debug, Clone)]
pub struct Cell {
    pub body: Arc<Body>,
    pub obstacles: Vec<(Name, Obstacle)>,
}
