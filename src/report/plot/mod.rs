//! Figures as SVG. Nothing here knows about control.

mod axis;
mod contour;
mod figure;
mod key;
mod style;

pub use axis::Axis;
pub use contour::Grid;
pub use figure::Figure;
pub use key::{ColourScale, legend, poster};
pub use style::*;

/// Points [x, y], joined in order.
pub type Line = Vec<[f64; 2]>;
