//! What the readings say of the robot: its angles, its state one latency ahead, and its load.

mod angles;
mod observer;
mod wrench;

pub use angles::Angles;
pub use observer::{OBSERVER_SHARE, Observer, lag};
pub use wrench::WrenchObserver;
