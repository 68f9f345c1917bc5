//! Starting and ending an arm's trajectories and its excitation.

use super::Controller;
use super::motion::{Hindrance, Motion, Point, Progress, Tolerances, Trajectory};
use crate::error::{Error, Result, Within, ensure, require};

impl Controller {
    /// Moves every joint of an arm from where it rests, with a dither, to collect its data. The next
    /// steps run it, until [`motion`](Self::motion) says that it has ended. Its path keeps clear of the
    /// arm itself, and of the obstacles as they are now.
    ///
    /// # Errors
    /// [`Error::Input`] if the system has no URDF, the arm moves, or the last step was a fault.
    pub fn excite(&mut self) -> Result<()> {
        self.system.require_arm("`excite`")?;
        self.start_now(None).within("refusing to excite")?;
        let follower = &mut self.generator.follower;
        self.filter.barriers.iter_mut().for_each(|it| it.plan(follower, usize::MAX));
        Ok(())
    }

    /// Follows a joint trajectory, in the place of whatever runs. The arm brakes after one that ends in
    /// motion, and one with no points cancels. `times` are
    /// seconds from the last step, and the others have a row of joints for each. Points are joined by
    /// lines, with `velocities` by cubics, and with `accelerations` too by quintics. This allocates.
    ///
    /// ```
    /// # use gp_clf::{Controller, Motion, System};
    /// let mut controller = Controller::new(&System::load("config/arm6.yaml")?);
    /// let pose = [0.5, 0.4, 1.2, 0.0, 0.8, 0.0];
    /// controller.follow(&[2.0], &pose, Some(&[0.0; 6]), None)?;
    /// assert_eq!(controller.motion(), Some(Motion::Running));
    /// # Ok::<(), gp_clf::Error>(())
    /// ```
    ///
    /// # Errors
    /// [`Error::Input`] if the system has no URDF, the trajectory is malformed, passes a limit or
    /// starts with a jump, or the last step was a fault. The arm then goes on as before.
    pub fn follow(
        &mut self,
        times: &[f64],
        positions: &[f64],
        velocities: Option<&[f64]>,
        accelerations: Option<&[f64]>,
    ) -> Result<()> {
        let names: Vec<_> = self.system.joint_names()?.into_iter().map(Into::into).collect();
        let robot = &self.system.robot;
        let (rows, count) = (times.len(), robot.inputs.len());
        let given = [Some(positions), velocities, accelerations];
        for (name, values) in ["positions", "velocities", "accelerations"].into_iter().zip(given) {
            let found = values.map_or(rows * count, <[f64]>::len);
            require!(
                found == rows * count,
                "{name}: has {found} values, for {rows} times and {count} joints"
            );
        }
        if rows == 0 {
            self.cancel();
            return Ok(());
        }
        let point = |(row, &time): (usize, &f64)| {
            let [positions, velocities, accelerations] =
                given.map(|all| all.map_or(Vec::new(), |all| all[row * count..][..count].into()));
            Point { positions, velocities, accelerations, time }
        };
        let points: Vec<_> = times.iter().enumerate().map(point).collect();
        let read = Trajectory::new(robot, &names, &points).map_err(Error::from);
        let tolerances = Tolerances::usual(robot);
        let started = read.and_then(|mut trajectory| {
            trajectory.tolerances = tolerances;
            self.start_now(Some(Box::new(trajectory)))
        });
        started.within("refusing a trajectory")
    }

    /// Slows the running motion to rest along its path.
    pub fn cancel(&mut self) {
        self.cancel_motion(self.progress().motion);
    }

    /// How the last trajectory or excitation stands. `None` before the first.
    pub fn motion(&self) -> Option<Motion> {
        self.progress().status()
    }

    fn start_now(&mut self, mut trajectory: Option<Box<Trajectory>>) -> Result<()> {
        let started = self.start_motion(&mut trajectory);
        started.map(drop).map_err(|why| Error::input(why.describe(&self.system.robot)))
    }

    // The same, for a loop that may not allocate, and whose callers each await a motion by its number.

    /// The trajectory before comes back, to be freed on another thread.
    pub(crate) fn start_motion(
        &mut self,
        trajectory: &mut Option<Box<Trajectory>>,
    ) -> Result<u64, Hindrance> {
        let (time, _, step) = self.last_step();
        ensure!(time.is_nan() || !step.outcome.is_fault(), Hindrance::Fault(step.outcome));
        self.generator.start(trajectory)
    }

    pub(crate) fn cancel_motion(&mut self, motion: u64) {
        self.generator.follower.cancel(motion);
    }

    pub(crate) fn progress(&self) -> &Progress {
        &self.generator.follower.progress
    }
}
