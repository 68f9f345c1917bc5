//! Telling an arm what stands or moves around it.

use super::Controller;
use crate::collision::{Name, Obstacle, ObstacleError, Obstacles};
use crate::error::{Result, Within};

impl Controller {
    /// Adds an obstacle, or replaces the one of that name, from the next step on. One with a velocity
    /// moves on for 0.25 s, and unless it is set again by then, it rests at the position that was
    /// given. There may be 256. This allocates only to word an error.
    ///
    /// ```
    /// # use gp_clf::{Controller, Obstacle, Shape, System};
    /// let mut controller = Controller::new(&System::load("config/arm6.yaml")?);
    /// let ball = Obstacle::new(Shape::Sphere(0.1), [0.7, 0.0, 0.6]);
    /// controller.set_obstacle("ball", &Obstacle { velocity: [-0.1, 0.0, 0.0], ..ball })?;
    /// let state = controller.goal().to_vec();
    /// let nearest = controller.step(0.0, &state).nearest.unwrap();
    /// assert!(nearest.names()[1] == "ball" && nearest.distance < 0.1);
    /// assert!(controller.remove_obstacle("ball"));
    /// # Ok::<(), gp_clf::Error>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::Input`](crate::Error::Input) if a value is not finite, a size is negative, the name
    /// has over 63 bytes, there are too many, or the robot has no collision geometry. The others stay.
    pub fn set_obstacle(&mut self, name: &str, obstacle: &Obstacle) -> Result<()> {
        let set = Name::new(name).and_then(|name| self.obstacles()?.set(name, obstacle));
        set.within(format_args!("refusing the obstacle `{name}`"))
    }

    /// Returns whether there was one of that name.
    pub fn remove_obstacle(&mut self, name: &str) -> bool {
        Name::new(name).is_ok_and(|name| self.obstacles().is_ok_and(|all| all.remove(&name)))
    }

    pub(crate) fn obstacles(&mut self) -> Result<&mut Obstacles, ObstacleError> {
        self.filter.barriers.as_mut().and_then(|it| it.obstacles()).ok_or(ObstacleError::NoBody)
    }
}
